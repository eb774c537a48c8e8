// The formation at one moment: its picture, its eigenvalues and its figures.

const LINKS = {
  agrees: { label: "link agrees", mark: "━", line: { color: "#5f86a8", width: 1.3 } },
  unchecked: { label: "link", mark: "┅", line: { color: "#7f8b98", width: 1.3, dash: "dot" } },
  breaking: { label: "about to break", mark: "━", line: { color: "#f0a000", width: 3.5 } },
  swinging: { label: "oscillating pair", mark: "━", line: { color: "#a45bd6", width: 4 } },
  close: { label: "too close", mark: "━", line: { color: "#ff6f00", width: 4 } },
  suspect: { label: "suspect link", mark: "━", line: { color: RED, width: 3.5 } },
};
const LABEL_SIZE = 12, DOT_RADIUS = 7; // px
const MAX_LABELLED = 100; // agents. In a larger fleet, only those in trouble are tried.
const HEADING_LENGTH = 18; // px
const graph = byId("graph");
let graphZoom = null; // the ranges of x and y that the user has chosen

const pathNumbers = new Map(run.paths.map(({ name }, k) => [name, k]));
const colourOf = (name) => COLOURS[pathNumbers.get(name) % COLOURS.length] ?? GREY;

/** One trace for each colour, since a thousand traces would make the slider lag. */
const pathTraces = COLOURS.map((color) => {
  const paths = run.paths.filter(({ name }) => colourOf(name) === color);
  const joined = (key) => paths.flatMap((path) => [...path[key], null]);
  return {
    x: joined("x"), y: joined("y"), mode: "lines", line: { color, width: 1.2 },
    opacity: 0.55, hoverinfo: "skip",
  };
});

/** The ranges of x and y around every moment, which keep the axes still while the slider moves. */
const extent = ["x", "y"].map((key) => {
  let low = Infinity, high = -Infinity;
  for (const each of [...moments, ...run.paths]) {
    for (const value of each[key]) {
      if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  const room = 0.08 * (high - low) + 0.1;
  return low <= high ? [low - room, high + room] : [-1, 1];
});

/** The ranges that fill the picture at one scale on both axes, and that scale in px/m. */
function view(margin) {
  const ranges = graphZoom ?? extent;
  const sizes = [graph.clientWidth - margin.l - margin.r, graph.clientHeight - margin.t - margin.b];
  const fits = ranges.map(([low, high], k) => sizes[k] / (high - low)), scale = Math.min(...fits);
  return { ranges: ranges.map((range, k) => scaled(range, fits[k] / scale)), sizes, scale };
}

function overlap(a, b) {
  const along = (k) => Math.max(Math.min(a[k + 2], b[k + 2]) - Math.max(a[k], b[k]), 0);
  return along(0) * along(1);
}

const ruler = document.createElement("canvas").getContext("2d");

/**
 * For each agent that gets a label, the middle of that label in px from the lower left corner.
 * The agents in trouble choose first, and always get one. The others do if there is a free place.
 */
function placeLabels(names, points, troubled, [width, height]) {
  ruler.font = `${LABEL_SIZE}px ${getComputedStyle(document.body).fontFamily}`;
  const isInside = ([x, y]) => x >= 0 && x <= width && y >= 0 && y <= height;
  const others = names.length <= MAX_LABELLED ? [...names.keys()] : [];
  const order = [...new Set([...troubled, ...others])].filter((k) => isInside(points[k]));
  const box = ([x, y], dx, dy) => [x - dx, y - dy, x + dx, y + dy];
  const dots = order.map((k) => box(points[k], DOT_RADIUS - 2, DOT_RADIUS - 2));
  const labels = [], places = new Map();
  for (const k of order) {
    const dx = ruler.measureText(names[k]).width / 2 + 2, dy = 0.65 * LABEL_SIZE, [x, y] = points[k];
    const sides = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];
    if (troubled.has(k)) sides.push([0, 2], [0, -2], [0, 3], [0, -3]);
    const tries = sides.map(([i, j]) => {
      const across = Math.min(Math.max(x + i * (dx + DOT_RADIUS), dx - MARGIN.l), width - dx + MARGIN.r);
      const middle = [across, Math.min(Math.max(y + j * (dy + DOT_RADIUS), dy), height - dy)];
      const own = box(middle, dx, dy), covered = (boxes) => boxes.reduce((sum, b) => sum + overlap(own, b), 0);
      return { middle, own, cost: 1000 * covered(labels) + covered(dots) };
    });
    const best = tries.reduce((a, b) => (b.cost < a.cost ? b : a));
    if (best.cost === 0 || troubled.has(k)) {
      labels.push(best.own);
      places.set(k, best.middle);
    }
  }
  return places;
}

function segments(name, pairs, line, options = {}) {
  const along = (k) => pairs.flatMap(([from, to]) => [from[k], to[k], null]);
  return { name, x: along(0), y: along(1), mode: "lines", line, hoverinfo: "skip", ...options };
}

function linkTraces(moment, at, key) {
  return Object.entries(LINKS).map(([kind, { label, mark, line }]) => {
    const ends = moment.links[kind] ?? [];
    const pairs = ends.flatMap((end, k) => (k % 2 ? [] : [[at(end), at(ends[k + 1])]]));
    const isMixed = kind === "unchecked" && moment.links.agrees;
    if (ends.length) key.push(keyEntry(mark, line.color, `${isMixed ? "link unchecked" : label} (${pairs.length})`));
    return segments(kind, pairs, line, { opacity: pairs.length > 100 && line.width < 2 ? 0.3 : 1 });
  });
}

/** Each target as a cross with a line to its agent, and each heading as a short stroke. */
function intentTraces({ targets = [], headings = [] }, at, scale, key) {
  const color = themed("text"), reach = HEADING_LENGTH / scale;
  const strokes = headings.flatMap((degrees, k) => {
    if (degrees === null) return [];
    const [x, y] = at(k), angle = (degrees * Math.PI) / 180;
    return [[[x, y], [x + reach * Math.cos(angle), y + reach * Math.sin(angle)]]];
  });
  if (strokes.length) key.push(keyEntry("╱", color, "heading"));
  if (targets.length) key.push(keyEntry("✕", color, "target, with the targets laid over the fleet"));
  return [
    segments("errors", targets.map(([k, x, y]) => [at(k), [x, y]]), { color, width: 1, dash: "dash" }),
    {
      name: "targets", x: targets.map(([, x]) => x), y: targets.map(([, , y]) => y), mode: "markers",
      marker: { symbol: "x-thin", size: 12, line: { color, width: 1.5 } }, hoverinfo: "skip",
    },
    segments("headings", strokes, { color, width: 1.5 }),
  ];
}

function drawGraph(moment) {
  const { agents, x, y } = moment, few = agents.length <= 40, key = [], at = (k) => [x[k], y[k]];
  const isFarOut = extent.flat().some((value) => Math.abs(value) > 1e4); // as UTM coordinates are
  const margin = { ...MARGIN, b: 38, l: isFarOut ? 90 : MARGIN.l }, { ranges, sizes, scale } = view(margin);
  const traces = [...pathTraces, ...linkTraces(moment, at, key), ...intentTraces(moment, at, scale, key)];
  const adrift = new Set(moment.adrift), cutOff = new Set(moment.cutOff);
  if (cutOff.size) key.push(keyEntry("◆", RED, `cut off (${cutOff.size})`));
  if (adrift.size) key.push(keyEntry("○", themed("text"), "hollow: its place is not known"));

  const troubled = new Set([...moment.blamed, ...(moment.links.suspect ?? []).slice(0, 16)]);
  const points = agents.map((_, k) => at(k).map((value, i) => (value - ranges[i][0]) * scale));
  const labels = [...placeLabels(agents, points, troubled, sizes)].sort(([a], [b]) => a - b);
  if (labels.length < agents.length) key.push(element("span", "Zoom in, or point at an agent, for more names."));
  const [labelX, labelY] = [0, 1].map((i) => labels.map(([, middle]) => ranges[i][0] + middle[i] / scale));
  traces.push({
    name: "labels", x: labelX, y: labelY, mode: "text", text: labels.map(([k]) => plain(agents[k])),
    textfont: { color: themed("text"), size: LABEL_SIZE }, cliponaxis: false, hoverinfo: "skip",
  }, {
    name: "agents", x, y, mode: "markers", hovertext: agents.map(plain),
    hovertemplate: "%{hovertext}<br>x %{x} m, y %{y} m<extra></extra>",
    marker: {
      size: few ? 12 : 5,
      color: agents.map((name, k) => (cutOff.has(k) ? RED : colourOf(name))),
      symbol: agents.map((_, k) => (cutOff.has(k) ? "diamond" : "circle") + (adrift.has(k) ? "-open" : "")),
      line: { color: themed("card"), width: few ? 1.5 : 1 },
    },
  });
  byId("graph-key").replaceChildren(...key);
  Plotly.react(graph, traces, layout(graph, {
    margin,
    xaxis: axis({ title: { text: "x (m)", standoff: 4 }, range: ranges[0], exponentformat: "none" }),
    yaxis: axis({ title: { text: "y (m)", standoff: 4 }, range: ranges[1], exponentformat: "none" }),
  }), { ...CONFIG, doubleClick: false });
}

/** Zooms by a factor around the agents in trouble, or else the fleet. No factor shows it all. */
function zoomGraph(moment, factor) {
  const chosen = moment.blamed.length ? moment.blamed : [...moment.agents.keys()];
  const centre = (key) => chosen.reduce((sum, k) => sum + moment[key][k], 0) / chosen.length;
  const ranges = graphZoom ?? extent;
  graphZoom = factor && chosen.length ? ["x", "y"].map((key, k) => scaled(ranges[k], factor, centre(key))) : null;
  drawGraph(moment);
}

const largestEigenvalue = moments.reduce((top, each) => Math.max(top, ...each.eigenvalues), 0) || 1;

function drawEigenvalues({ eigenvalues, agents }) {
  const plot = byId("eigenvalues"), count = eigenvalues.length, numbers = eigenvalues.map((_, k) => k + 1);
  const title = !count ? "none in this report"
    : count < agents.length ? `the lowest ${count}` : "the second is the connectivity";
  Plotly.react(plot, [{
    type: "bar", x: numbers, y: eigenvalues, hovertemplate: "%{y}<extra></extra>",
    marker: { color: numbers.map((number) => (number === 2 ? COLOURS[0] : GREY)) },
  }], layout(plot, {
    margin: { ...MARGIN, l: 34, b: 38 },
    xaxis: axis({
      title: { text: title, standoff: 4 }, fixedrange: true, showgrid: false,
      showticklabels: count > 0, dtick: Math.ceil(count / 6) || 1,
    }),
    yaxis: axis({ range: [0, 1.05 * largestEigenvalue], fixedrange: true }),
  }), CONFIG);
}

function describe(moment) {
  Object.assign(byId("now-status"), { textContent: moment.status, className: moment.status });
  byId("now-time").textContent = `${moment.time.toFixed(2)} s`;
  const { swinging, close, ...links } = moment.links, drawn = Object.values(links).flat().length / 2;
  const figures = [
    ["Agents", moment.agents.length],
    ["Links", moment.linkCount + (drawn < moment.linkCount ? `, of which ${drawn} are drawn` : "")],
    ...moment.figures,
  ];
  byId("now-figures").replaceChildren(
    ...figures.flatMap(([name, value]) => [element("dt", name), element("dd", value)]),
  );
  const lines = moment.findings.map(([code, text]) => `${text} [${code}]`);
  if (moment.findingCount > lines.length) lines.push(`And ${moment.findingCount - lines.length} more.`);
  byId("now-findings").replaceChildren(...lines.map((line) => element("li", line)));
}
