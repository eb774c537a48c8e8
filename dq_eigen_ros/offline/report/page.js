// The slider and the buttons, and drawing everything anew for another width, theme or paper.

const STATUSES = ["NO_DATA", "DISCONNECTED", "UNSTABLE", "DEGRADED", "STABLE"]; // worst first
const ZOOM_STEP = 3;
const slider = byId("slider");
let current = 0; // the index of the moment on show

function show(index) {
  current = Math.min(Math.max(index, 0), moments.length - 1);
  const moment = moments[current];
  slider.value = moment.time;
  slider.setAttribute("aria-valuetext", `${moment.status} at ${moment.time.toFixed(2)} s`);
  byId("next-change").textContent = nextChange() < 0 ? "Back to the start" : "Next change";
  describe(moment);
  drawGraph(moment);
  drawEigenvalues(moment);
  moveCursors(moment.time);
}

/** The status that the strip shows at a time. Later layers are painted over earlier ones. */
function statusAt(time) {
  const covers = (edges) => edges.some((edge, k) => k % 2 === 0 && edge <= time && time < edges[k + 1]);
  return run.statuses.findLast(([, edges]) => covers(edges))?.[0];
}

/** The nearest moment with the status of that time, or a worse one within `reach` s. */
function nearest(time, reach = 0) {
  const distance = (k) => Math.abs(moments[k].time - time), status = statusAt(time);
  const rank = (k) => STATUSES.indexOf(moments[k].status);
  const closest = [...moments.keys()].sort((a, b) => distance(a) - distance(b));
  // A silence has one report, at its start. Another silence may begin nearer to its end.
  const alike = (k) => moments[k].status === status && (status !== "NO_DATA" || moments[k].time <= time);
  const own = distance(closest[0]) < 1e-6 ? closest[0] : closest.find(alike) ?? closest[0];
  const within = closest.filter((k) => distance(k) <= reach); // A pixel may hold many.
  return within.reduce((best, k) => (rank(k) < rank(best) ? k : best), own);
}

/** The moment meant by a click `offset` pixels into a time axis that is `width` pixels wide. */
function clicked(offset, width, [start, end]) {
  const perPixel = (end - start) / width;
  return nearest(start + offset * perPixel, 3 * perPixel);
}

/** The next moment with another status or other findings, or -1. */
function nextChange() {
  const gist = ({ status, findings }) => [status, ...new Set(findings.map(([code]) => code))].join();
  const now = gist(moments[current]);
  return moments.findIndex((moment, k) => k > current && gist(moment) !== now);
}

function onClick(selector, action) {
  for (const target of document.querySelectorAll(selector)) {
    target.addEventListener("click", (event) => action(target, event));
  }
}

function connectSlider() {
  const visit = (index) => {
    show(index);
    byId("formation").scrollIntoView({ block: "nearest" });
  };
  Object.assign(slider, { min: run.start, max: run.end });
  slider.addEventListener("input", () => {
    show(nearest(+slider.value, (run.end - run.start) / slider.clientWidth));
  });
  slider.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    show(current + step);
  });
  onClick("#earlier", () => show(current - 1));
  onClick("#later", () => show(current + 1));
  onClick("#next-change", () => show(nextChange()));
  onClick("[data-time]", (button) => visit(nearest(+button.dataset.time)));
  onClick(".strip", (strip, { clientX }) => {
    const { left, width } = strip.getBoundingClientRect();
    visit(clicked(clientX - left, width, [run.start, run.end]));
  });
  onClick(".unfold", (button) => {
    button.parentElement.classList.add("unfolded");
    button.hidden = true;
  });
  if (moments.length < slider.dataset.reports) {
    byId("thinning").textContent = `The slider stops at ${moments.length} of the ` +
      `${slider.dataset.reports} reports: the worst of each stretch, and of each episode. ` +
      "A long curve is drawn as a band between the extremes of each stretch.";
  }
}

function connectZoom() {
  const factors = { in: 1 / ZOOM_STEP, out: ZOOM_STEP, all: 0 };
  onClick("[data-zoom-time]", ({ dataset }) => {
    const factor = factors[dataset.zoomTime];
    zoomTime(factor ? scaled(timeRange, factor, cursorTime) : [run.start, run.end]);
  });
  onClick("[data-zoom-graph]", ({ dataset }) => zoomGraph(moments[current], factors[dataset.zoomGraph]));
  graph.on("plotly_doubleclick", () => zoomGraph(moments[current]));
  graph.on("plotly_relayout", () => {
    graphZoom = [graph.layout.xaxis.range, graph.layout.yaxis.range].map((range) => [...range]);
    drawGraph(moments[current]);
  });
}

function redraw() {
  timeCharts.forEach(drawTimeChart);
  otherCharts.forEach((draw) => draw());
  show(current);
}

/** On paper the page is light, has a fixed width, and shows the whole run. */
function connectPaper() {
  let onScreen = null;
  addEventListener("beforeprint", () => {
    onScreen ??= [timeRange, graphZoom];
    [timeRange, graphZoom] = [[run.start, run.end], null];
    document.documentElement.classList.add("paper");
    redraw();
  });
  addEventListener("afterprint", () => {
    if (onScreen) [timeRange, graphZoom] = onScreen;
    onScreen = null;
    document.documentElement.classList.remove("paper");
    redraw();
  });
}

drawResponses();
drawLengths();
drawPanels();
connectSlider();
show(nearest(+slider.dataset.opening));
connectZoom();
connectPaper();
let drawnWidth = document.body.clientWidth;
addEventListener("resize", () => {
  // A phone's height changes whenever it scrolls.
  if (drawnWidth !== (drawnWidth = document.body.clientWidth)) redraw();
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
