// The page's data, and what all of its charts share. charts.py and drawing.py write the data.
// Names come from the bag. They reach the page only through `element`, and plotly through `plain`.
"use strict";

const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("charts-data").textContent);
const moments = JSON.parse(byId("moments-data").textContent);

// They can be told apart on white and on the dark theme, also with a weakness for red and green.
const COLOURS = ["#1a85c7", "#e07b00", "#00a878", "#cc79a7", "#56b4e9", "#a67c52", "#8a72c9", "#8a9a1a"];
const GREY = "#9aa4af", RED = "#e0362a";
const MARGIN = { l: 52, r: 10, t: 6, b: 24 };
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "reset" };

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Plotly reads tags and entities in its labels. This is how to make it show them instead. */
function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** A colour of the present theme, by its name in page.css. */
function themed(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

function keyEntry(mark, colour, label) {
  const entry = element("span", label), symbol = element("b", mark);
  symbol.style.color = colour;
  entry.prepend(symbol);
  return entry;
}

function axis(options = {}) {
  return { gridcolor: themed("rule"), zeroline: false, ...options };
}

/** The size is given, since plotly notices too late for a printer that the page has changed. */
function layout(plot, options) {
  return {
    width: plot.clientWidth,
    height: plot.clientHeight,
    margin: { ...MARGIN },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: themed("quiet") },
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { namelength: -1, bgcolor: themed("card"), font: { color: themed("text") } },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger has to scroll
    ...options,
  };
}

/** A range that is `factor` times as long, around `centre`. */
function scaled([start, end], factor, centre = (start + end) / 2) {
  return [centre - (factor * (end - start)) / 2, centre + (factor * (end - start)) / 2];
}
