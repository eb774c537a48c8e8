// The charts over time, which zoom together, and those of the fitted response.

const timeCharts = []; // each with its element, its cursor, its traces and its kind of y axis
const otherCharts = []; // each a function that draws it
let timeRange = [run.start, run.end], cursorTime = run.start;
const MAX_CLICK_MOVE = 5; // px. A pointer that has gone further was dragged.
const LEAST_SPAN = 0.5; // s that a zoom shows

/** A band for each status but STABLE, on an axis of its own behind the curves. */
function shading() {
  return run.statuses.filter(([status]) => status !== "STABLE").map(([status, edges]) => {
    const colour = getComputedStyle(document.querySelector(`.strip .${status}`)).fill;
    return {
      x: edges.flatMap((time) => [time, time]),
      y: edges.flatMap((_, k) => (k % 2 ? [2, -1] : [-1, 2])),
      mode: "lines", fill: "toself", fillcolor: colour, line: { color: colour, width: 1 },
      opacity: 0.16, hoverinfo: "skip",
    };
  });
}

/**
 * The outline of the band between a thinned curve's extremes, or null if it is not thinned.
 * Such a curve has three values for each stretch: the least and the greatest, both at the
 * stretch's first time, and then the last. A line through them would look like a sawtooth.
 */
function band(times, values) {
  if (!times.some((time, k) => time === times[k + 1] && values[k] !== values[k + 1])) return null;
  const x = [], y = [];
  let top = [], bottom = [];
  const close = () => {
    for (const [time, value] of [...top, ...bottom.reverse(), ...top.slice(0, 1), [null, null]]) {
      x.push(time);
      y.push(value);
    }
    [top, bottom] = [[], []];
  };
  for (let k = 0; k < times.length;) {
    const isStretch = times[k] === times[k + 1], next = k + (isStretch ? 3 : 1);
    const [low, high] = [values[k], values[isStretch ? k + 1 : k]];
    const isOpen = isStretch && values[k + 2] === null; // it ends in a gap
    const end = times[isOpen ? k + 2 : Math.min(next, times.length - 1)];
    if (low !== null && high !== null) {
      top.push([times[k], high], [end, high]);
      bottom.push([times[k], low], [end, low]);
    }
    if ((low === null || isOpen) && top.length) close();
    k = next;
  }
  close();
  return { x, y };
}

function curve(times, { label, values }, line) {
  const outline = line && band(times, values);
  const filled = outline && { ...outline, fill: "toself", fillcolor: `${line.color}55`, hoveron: "points" };
  return {
    x: times, y: values, yaxis: "y2", mode: "lines", name: plain(label), ...filled,
    line: outline ? { ...line, shape: "linear" } : line,
    hovertemplate: "%{y} at %{x:.2f} s<extra>%{fullData.name}</extra>",
  };
}

/** Adds a chart's frame under its heading and its key, and returns the frame and the plot. */
function addFrame(section, heading, key) {
  const figure = element("div", "", "figure"), caption = element("div", "", "key");
  const frame = element("div", "", "chart"), plot = element("div", "", "plot");
  caption.append(element("h3", heading), ...key);
  frame.append(plot);
  figure.append(caption, frame);
  section.append(figure);
  return [frame, plot];
}

function addTimeChart(section, heading, key, traces, rangemode) {
  const [frame, plot] = addFrame(section, heading, key), cursor = element("div", "", "cursor");
  Object.assign(cursor.style, { top: `${MARGIN.t}px`, bottom: `${MARGIN.b}px` });
  frame.append(cursor);
  const chart = { plot, cursor, traces: [...shading(), ...traces], rangemode };
  timeCharts.push(chart);
  drawTimeChart(chart);
  plot.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change) zoomTime([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
  });
  plot.on("plotly_doubleclick", () => zoomTime([run.start, run.end]));
  frame.addEventListener("pointerdown", (down) => {
    // Plotly covers the page while a button is down, so the release does not come to the frame.
    addEventListener("pointerup", (up) => {
      if (Math.hypot(up.clientX - down.clientX, up.clientY - down.clientY) > MAX_CLICK_MOVE) return;
      const { left, width } = plot.getBoundingClientRect();
      show(clicked(down.clientX - left - MARGIN.l, width - MARGIN.l - MARGIN.r, timeRange));
    }, { once: true });
  });
}

function drawTimeChart({ plot, traces, rangemode }) {
  Plotly.react(plot, traces, layout(plot, {
    xaxis: axis({ range: [...timeRange], ticksuffix: " s", exponentformat: "none" }),
    yaxis: { range: [0, 1], visible: false, fixedrange: true },
    yaxis2: axis({ overlaying: "y", fixedrange: true, rangemode, tickmode: "auto", nticks: 6 }),
  }), { ...CONFIG, doubleClick: false });
}

/** Shows this range of time in all charts, moved and cut to lie within the run. */
function zoomTime([start, end]) {
  const span = Math.min(Math.max(end - start, LEAST_SPAN), run.end - run.start);
  const first = Math.min(Math.max(start, run.start), run.end - span);
  timeRange = [first, first + span];
  timeCharts.forEach(drawTimeChart);
  moveCursors(cursorTime);
}

function moveCursors(time) {
  cursorTime = time;
  const share = (time - timeRange[0]) / (timeRange[1] - timeRange[0]);
  for (const { cursor } of timeCharts) {
    cursor.hidden = share < 0 || share > 1;
    cursor.style.left = `calc(${MARGIN.l}px + ${share} * (100% - ${MARGIN.l + MARGIN.r}px))`;
  }
}

function drawLengths() {
  const { named, others, complete } = run.lengths, section = byId("lengths");
  if (!named.curves.length) {
    section.append(element("p", "No link was followed for long enough.", "none"));
    return;
  }
  const key = named.curves.map(({ label }, k) => keyEntry("━", COLOURS[k], label));
  if (others.curves.length) key.push(keyEntry("━", GREY, `${others.curves.length} other links`));
  if (!complete) key.push(element("span", "Links that appeared after these are left out."));
  const grey = (each) => curve(others.times, each, { color: GREY, width: 0.6, shape: "hv" });
  addTimeChart(section, "Length (m)", key, [
    ...others.curves.map((each) => ({ ...grey(each), opacity: 0.6 })),
    // The most telling link lies on top.
    ...named.curves.map((each, k) => curve(named.times, each, { color: COLOURS[k], width: 1.3 })).reverse(),
  ], "normal");
}

function drawPanels() {
  const section = byId("margins");
  if (!run.panels.length) section.append(element("p", "No report had figures.", "none"));
  for (const { label, times, curves } of run.panels) {
    const key = [], traces = [];
    curves.forEach((each, k) => {
      // A later curve is thinner, so that it does not hide an earlier one with the same values.
      const color = COLOURS[k], width = curves.length > 1 && k === 0 ? 3.5 : 1.5;
      key.push(keyEntry("━", color, each.label));
      traces.push(curve(times, each, { color, width, shape: "hv" }), loneValues(times, each, color));
      if (each.limit) {
        const limit = { label: "limit", values: [each.limit, each.limit] };
        key.push(keyEntry("┅", color, `its limit, ${each.limit}`));
        traces.push(curve([run.start, run.end], limit, { color, width: 1, dash: "dot" }));
      }
    });
    addTimeChart(section, label[0].toUpperCase() + label.slice(1), key, traces, "tozero");
  }
}

/** Dots for the pieces of a curve that are too short to show as a line. */
function loneValues(times, { label, values }, color) {
  const brief = (run.end - run.start) / 300, lone = [];
  let first = 0;
  [...values, null].forEach((value, k) => {
    if (value !== null) return;
    if (k > first && times[k - 1] - times[first] < brief) {
      for (let each = first; each < k; each++) lone.push(each);
    }
    first = k + 1;
  });
  const dots = curve(lone.map((k) => times[k]), { label, values: lone.map((k) => values[k]) });
  return { ...dots, mode: "markers", marker: { color, size: 4 } };
}

function drawResponses() {
  const section = byId("response");
  section.hidden = !run.responses.length;
  const lines = {
    commanded: { color: GREY, width: 1.2, shape: "hv" },
    recorded: { color: COLOURS[0], width: 3 },
    fitted: { color: COLOURS[1], width: 1.5 },
  };
  for (const response of run.responses) {
    const key = Object.entries(lines).map(([name, { color }]) => keyEntry("━", color, name));
    const [, plot] = addFrame(section, response.label, key);
    const traces = Object.entries(lines).map(([label, line]) => (
      { ...curve(response.times, { label, values: response[label] }, line), yaxis: "y" }
    ));
    const draw = () => Plotly.react(plot, traces, layout(plot, {
      xaxis: axis({ ticksuffix: " s" }), yaxis: axis({ fixedrange: true }),
    }), CONFIG);
    otherCharts.push(draw);
    draw();
  }
}
