"use strict";

const fixed = (digits) => {
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  const format = new Intl.NumberFormat("en", options);
  return (value) => format.format(value).replace("-", "−");
};
const money = fixed(2);
const energy = fixed(1);
const whole = fixed(0);
const short = (name) => plain(name.length > 14 ? `${name.slice(0, 6)}…${name.slice(-7)}` : name);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children); // strings become text, never markup
  return made;
}

// Plotly's own legend takes half of a chart on a phone.
function drawWithLegend(id, traces, layout) {
  if (!byId(id).previousElementSibling?.matches(".legend")) byId(id).before(element("div", "legend"));
  const named = new Map(traces.filter(({ name }) => name).map((trace) => [trace.name, trace]));
  byId(id).previousElementSibling.replaceChildren(...[...named].map(([name, { mode, line, marker }]) => {
    const swatch = element("i", mode?.split("+")[0] ?? "");
    swatch.style.background = (line ?? marker).color;
    return element("span", "", swatch, name);
  }));
  draw(id, traces, layout);
}
