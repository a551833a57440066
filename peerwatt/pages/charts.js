"use strict";

const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const whenSchemeChanges = (redraw) => matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);

// Plotly reads a subset of HTML in its labels, so text from users passes through this first.
const plain = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function axis(title, settings = {}) {
  return {
    type: "linear",
    title: { text: title, standoff: 8, font: { size: 12 } },
    gridcolor: colour("rule"),
    zerolinecolor: colour("grid"),
    automargin: true,
    ticklabeloverflow: "allow",
    ticklabelstandoff: 4,
    fixedrange: true, // a finger on a chart scrolls the page
    ...settings,
  };
}

// Zero has no place on a log axis: it leaves a gap.
const positive = (values) => values.map((value) => (value > 0 ? value : null));

function logAxis(title, values) {
  const powers = values.filter((value) => value > 0).map(Math.log10);
  const low = Math.floor(powers.reduce((a, b) => Math.min(a, b), powers[0] ?? 0) - 0.05);
  const high = Math.ceil(powers.reduce((a, b) => Math.max(a, b), powers[0] ?? 0) + 0.05);
  const ticks = { dtick: Math.ceil((high - low) / 6), exponentformat: "power", tickfont: { size: 10 } };
  return axis(title, { type: "log", range: [low - 0.03 * (high - low), high + 0.03 * (high - low)], hoverformat: ".2~g", ...ticks });
}

function roundAxis(rounds) {
  const few = rounds.at(-1) - rounds[0] < 6;
  return axis("Round", { showgrid: false, zeroline: false, tickformat: ",d", ...(few ? { dtick: 1 } : {}) });
}

function curve(name, x, y, shade, line = {}) {
  return { name, x, y, mode: x.length < 30 ? "lines+markers" : "lines", line: { color: colour(shade), width: 2, ...line } };
}

function draw(id, traces, layout) {
  const base = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("muted") },
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    margin: { l: 8, r: 18, t: 8, b: 8 },
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("rule"), font: { color: colour("ink") }, namelength: -1 },
    dragmode: false,
  };
  return Plotly.react(id, traces, { ...base, ...layout }, { displayModeBar: false, responsive: true });
}
