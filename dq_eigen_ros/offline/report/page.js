// Draws the charts from the data of charts.py, and the slider's moment from that of moments.py.
// Names come from the bag. They reach the page only through `element`, and plotly through `plain`.
"use strict";

const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("charts-data").textContent);
const moments = JSON.parse(byId("moments-data").textContent);
const slider = byId("slider");

const COLOURS = ["#0072b2", "#e07b00", "#009e73", "#cc79a7", "#56b4e9", "#7a5c3e", "#6a51a3", "#8a9a1a"];
const GREY = "#9aa4af", RED = "#d62718", INK = "#1c2530";
const LINKS = {
  agrees: { label: "link agrees", mark: "━", line: { color: "#4a6b87", width: 1.3 } },
  unchecked: { label: "link unchecked", mark: "┅", line: { color: "#7f8b98", width: 1.3, dash: "dot" } },
  breaking: { label: "about to break", mark: "━", line: { color: "#f0a000", width: 3.5 } },
  suspect: { label: "suspect link", mark: "━", line: { color: RED, width: 3.5 } },
};
const STATUSES = ["NO_DATA", "DISCONNECTED", "UNSTABLE", "DEGRADED", "STABLE"]; // worst first
const MARGIN = { l: 52, r: 10, t: 6, b: 24 };
const NAMED_AGENTS = 16; // in a larger fleet, only those in trouble have their name beside them
const CONFIG = { responsive: true, displayModeBar: false, showTips: false, doubleClick: "reset" };

const timeCharts = [];
let current = 0; // the index of the moment on show

// Text and layout

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Plotly reads tags and entities in its labels. This is how to make it show them instead. */
function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function keyEntry(mark, colour, label) {
  const entry = element("span", label), symbol = element("b", mark);
  symbol.style.color = colour;
  entry.prepend(symbol);
  return entry;
}

function axis(options = {}) {
  return { gridcolor: "#e8ebef", zeroline: false, ...options };
}

function layout(options) {
  return {
    margin: { ...MARGIN },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#5d6875" },
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { namelength: -1, bgcolor: "white", font: { color: INK } },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger has to scroll
    ...options,
  };
}

// Charts over time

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

function curve(times, { label, values }, line) {
  return {
    x: times, y: values, yaxis: "y2", mode: "lines", line, name: plain(label),
    hovertemplate: "%{y} at %{x:.2f} s<extra>%{fullData.name}</extra>",
  };
}

function addTimeChart(section, heading, key, traces, rangemode) {
  const caption = element("div", "", "key"), frame = element("div", "", "chart");
  const plot = element("div"), cursor = element("div", "", "cursor");
  caption.append(element("h3", heading), ...key);
  plot.style.height = "100%";
  Object.assign(cursor.style, { top: `${MARGIN.t}px`, bottom: `${MARGIN.b}px` });
  frame.append(plot, cursor);
  section.append(caption, frame);
  Plotly.newPlot(plot, [...shading(), ...traces], layout({
    hoverdistance: -1, // plotly tells of a click only while it shows a point
    xaxis: axis({ range: [run.start, run.end], ticksuffix: " s", exponentformat: "none" }),
    yaxis: { range: [0, 1], visible: false, fixedrange: true },
    yaxis2: axis({ overlaying: "y", fixedrange: true, rangemode, tickmode: "auto", nticks: 6 }),
  }), CONFIG);
  plot.on("plotly_click", ({ event }) => {
    const { left, width } = plot.getBoundingClientRect();
    show(clicked(event.clientX - left - MARGIN.l, width - MARGIN.l - MARGIN.r, plot.layout.xaxis.range));
  });
  plot.on("plotly_relayout", () => zoomAll(plot.layout.xaxis.range));
  timeCharts.push({ plot, cursor });
}

function zoomAll([start, end]) {
  for (const { plot } of timeCharts) {
    const range = plot.layout.xaxis.range;
    if (range[0] !== start || range[1] !== end) {
      Plotly.update(plot, {}, { "xaxis.range": [start, end] });
    }
  }
  moveCursors();
}

function moveCursors() {
  for (const { plot, cursor } of timeCharts) {
    const [start, end] = plot.layout.xaxis.range;
    const share = (moments[current].time - start) / (end - start);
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
  if (others.curves.length) {
    key.push(keyEntry("━", GREY, `${others.curves.length} that moved less`));
  }
  if (!complete) key.push(element("span", "Links that appeared after these are left out."));
  addTimeChart(section, "length (m)", key, [
    ...others.curves.map((each) => curve(others.times, each, { color: GREY, width: 0.6, shape: "hv" })),
    ...named.curves.map((each, k) => curve(named.times, each, { color: COLOURS[k], width: 1.3 })),
  ], "normal");
}

function drawPanels() {
  const section = byId("margins");
  if (!run.panels.length) section.append(element("p", "No report had figures.", "none"));
  for (const { label, times, curves } of run.panels) {
    const key = [], traces = [];
    curves.forEach((each, k) => {
      const color = COLOURS[k];
      key.push(keyEntry("━", color, each.label));
      traces.push(curve(times, each, { color, width: 1.6, shape: "hv" }), loneValues(times, each, color));
      if (each.limit) {
        const limit = { label: "limit", values: [each.limit, each.limit] };
        key.push(keyEntry("┅", color, `its limit, ${each.limit}`));
        traces.push(curve([run.start, run.end], limit, { color, width: 1, dash: "dot" }));
      }
    });
    addTimeChart(section, label, key, traces, "tozero");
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

// The formation at one moment

const pathNumbers = new Map(run.paths.map(({ name }, k) => [name, k]));
const colourOf = (name) => COLOURS[pathNumbers.get(name) % COLOURS.length] ?? INK;

/** One trace for each colour, since a thousand traces would make the slider lag. */
const pathTraces = COLOURS.map((color) => {
  const paths = run.paths.filter(({ name }) => colourOf(name) === color);
  const joined = (key) => paths.flatMap((path) => [...path[key], null]);
  return {
    x: joined("x"), y: joined("y"), mode: "lines", line: { color, width: 1.2 },
    opacity: 0.55, hoverinfo: "skip",
  };
});

/** Two unseen corners around every moment, which keep the axes still while the slider moves. */
const corners = (() => {
  const bounds = (key) => {
    let low = Infinity, high = -Infinity;
    for (const each of [...moments, ...run.paths]) {
      for (const value of each[key]) {
        if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
      }
    }
    const room = 0.05 * (high - low) + 0.1;
    return low <= high ? [low - room, high + room] : [-1, 1];
  };
  return { x: bounds("x"), y: bounds("y"), mode: "markers", opacity: 0, hoverinfo: "skip" };
})();

function drawGraph(moment) {
  const { agents, x, y } = moment, few = agents.length <= 40, key = [];
  const links = Object.entries(LINKS).map(([kind, { label, mark, line }]) => {
    const ends = moment.links[kind] ?? [];
    const along = (values) => ends.flatMap((end, k) => (k % 2 ? [values[end], null] : [values[end]]));
    if (ends.length) key.push(keyEntry(mark, line.color, `${label} (${ends.length / 2})`));
    const faint = ends.length > 200 && line.width < 2;
    return {
      name: kind, x: along(x), y: along(y), mode: "lines", line,
      opacity: faint ? 0.3 : 1, hoverinfo: "skip",
    };
  });
  const adrift = new Set(moment.adrift), cutOff = new Set(moment.cutOff);
  if (cutOff.size) key.push(keyEntry("◆", RED, `cut off (${cutOff.size})`));
  if (adrift.size) {
    key.push(keyEntry("○", INK, "hollow: place unknown, so drawn where last seen, or aside"));
  }
  const troubled = new Set([...cutOff, ...(moment.links.suspect ?? [])]), names = agents.map(plain);
  const named = (k) => names.length <= NAMED_AGENTS || (troubled.size <= NAMED_AGENTS && troubled.has(k));
  if (names.length > NAMED_AGENTS) key.push(element("span", "Point at an agent for its name."));
  const robots = {
    name: "agents", x, y, mode: "markers+text", hovertext: names,
    text: names.map((name, k) => (named(k) ? name : "")),
    textposition: "top center", textfont: { color: INK, size: 12 }, cliponaxis: false,
    hovertemplate: "%{hovertext}<br>x %{x} m, y %{y} m<extra></extra>",
    marker: {
      size: few ? 12 : 5,
      color: agents.map((name, k) => (cutOff.has(k) ? RED : colourOf(name))),
      symbol: agents.map((_, k) => (cutOff.has(k) ? "diamond" : "circle") + (adrift.has(k) ? "-open" : "")),
      line: { color: "white", width: few ? 2 : 1 },
    },
  };
  Plotly.react("graph", [corners, ...pathTraces, ...links, robots], layout({
    margin: { ...MARGIN, b: 38 },
    uirevision: "kept", // so is the user's zoom
    xaxis: axis({ title: { text: "x (m)", standoff: 4 } }),
    yaxis: axis({ title: { text: "y (m)", standoff: 4 }, scaleanchor: "x" }),
  }), { ...CONFIG, doubleClick: "autosize" });
  byId("graph-key").replaceChildren(...key);
}

const largestEigenvalue = moments.reduce((top, each) => Math.max(top, ...each.eigenvalues), 0) || 1;

function drawEigenvalues({ eigenvalues, agents }) {
  const count = eigenvalues.length, numbers = eigenvalues.map((_, k) => k + 1);
  const title = !count ? "none in this report"
    : count < agents.length ? `the lowest ${count}` : "the second is the connectivity";
  Plotly.react("eigenvalues", [{
    type: "bar", x: numbers, y: eigenvalues, hovertemplate: "%{y}<extra></extra>",
    marker: { color: numbers.map((number) => (number === 2 ? COLOURS[0] : GREY)) },
  }], layout({
    margin: { ...MARGIN, l: 34, b: 38 },
    xaxis: axis({
      title: { text: title, standoff: 4 }, fixedrange: true, showgrid: false,
      showticklabels: count > 0, dtick: Math.ceil(count / 10) || 1,
    }),
    yaxis: axis({ range: [0, 1.05 * largestEigenvalue], fixedrange: true }),
  }), CONFIG);
}

function describe(moment) {
  const time = `${moment.time.toFixed(2)} s`;
  Object.assign(byId("now-status"), { textContent: moment.status, className: moment.status });
  byId("now-time").textContent = time;
  slider.setAttribute("aria-valuetext", `${moment.status} at ${time}`);

  const drawn = Object.values(moment.links).flat().length / 2;
  const figures = [
    ["Agents", moment.agents.length],
    ["Links", moment.linkCount + (drawn < moment.linkCount ? `, of which ${drawn} are drawn` : "")],
  ];
  if (moment.margins.length) {
    const [connectivity, gain, delay] = moment.margins;
    // A margin is null if it is infinite, and absent if the control law is unknown.
    const shown = (margin, unit) =>
      margin === undefined ? "not judged" : margin === null ? "unlimited" : `${margin}${unit}`;
    figures.push(
      ["Connectivity", connectivity],
      ["Gain margin", shown(gain, "")],
      ["Delay margin", shown(delay, " s")],
    );
  }
  byId("now-figures").replaceChildren(
    ...figures.flatMap(([name, value]) => [element("dt", name), element("dd", value)]),
  );
  const lines = moment.findings.map(([code, text]) => `${text} [${code}]`);
  if (moment.findingCount > lines.length) lines.push(`And ${moment.findingCount - lines.length} more.`);
  byId("now-findings").replaceChildren(...lines.map((line) => element("li", line)));
}

// The slider

function show(index) {
  current = Math.min(Math.max(index, 0), moments.length - 1);
  const moment = moments[current];
  slider.value = moment.time;
  describe(moment);
  drawGraph(moment);
  drawEigenvalues(moment);
  moveCursors();
}

/** The moment nearest to a time, or a worse one within `reach` s: a pixel may hold many. */
function nearest(time, reach = 0) {
  const distance = (k) => Math.abs(moments[k].time - time);
  const rank = (k) => STATUSES.indexOf(moments[k].status);
  const closest = [...moments.keys()].sort((a, b) => distance(a) - distance(b));
  const within = closest.filter((k) => distance(k) <= reach);
  return within.reduce((best, k) => (rank(k) < rank(best) ? k : best), closest[0]);
}

/** The moment meant by a click `offset` pixels into a time axis that is `width` pixels wide. */
function clicked(offset, width, [start, end]) {
  const perPixel = (end - start) / width;
  return nearest(start + offset * perPixel, 3 * perPixel);
}

function nextChange() {
  const gist = ({ status, findings }) => [status, ...new Set(findings.map(([code]) => code))].join();
  const now = gist(moments[current]);
  const next = moments.findIndex((moment, k) => k > current && gist(moment) !== now);
  show(next); // after the last change, back to the start
}

function connect() {
  const length = run.end - run.start;
  const visit = (index) => {
    show(index);
    byId("formation").scrollIntoView({ block: "nearest" });
  };
  Object.assign(slider, { min: run.start, max: run.end });
  slider.addEventListener("input", () => show(nearest(+slider.value, length / slider.clientWidth)));
  slider.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    show(current + step);
  });
  byId("earlier").addEventListener("click", () => show(current - 1));
  byId("later").addEventListener("click", () => show(current + 1));
  byId("next-change").addEventListener("click", nextChange);
  for (const button of document.querySelectorAll("[data-time]")) {
    button.addEventListener("click", () => visit(nearest(+button.dataset.time)));
  }
  for (const strip of document.querySelectorAll(".strip")) {
    strip.addEventListener("click", ({ clientX }) => {
      const { left, width } = strip.getBoundingClientRect();
      visit(clicked(clientX - left, width, [run.start, run.end]));
    });
  }
  if (moments.length < slider.dataset.reports) {
    byId("thinning").textContent = `The slider stops at ${moments.length} of the ` +
      `${slider.dataset.reports} reports: the worst of each stretch, and the first of each finding. ` +
      "Long curves keep the extremes of each stretch, so a peak may look wider than it was.";
  }
}

connect();
drawLengths();
drawPanels();
show(moments.findIndex(({ status }) => status === byId("status").textContent));
