"use strict";

const data = JSON.parse(byId("data").textContent);
const MOST_BARS = 40; // more homes are drawn as lines
const LISTED = 2000;
const SERIES = {
  alone: ["Alone", "grid"],
  pro_rata: ["Pro rata", "pv"],
  promised: ["Promised", "car"],
  peerwatt: ["Peerwatt", "peers"],
  foresight: ["Foresight", "battery"],
  saving: ["Saved"],
};
const known = (rows, keys) => keys.filter((key) => rows[0][key] !== null);
const saved = (row, key) => (key === "promised" ? row.promised : row.alone - row[key]);

function drawBars(id, rows, keys, title, value) {
  const many = rows.length > MOST_BARS;
  const traces = known(rows, keys).map((key) => {
    const [name, shade] = SERIES[key];
    const [x, y] = [rows.map((row) => plain(row.name)), rows.map((row) => value(row, key))];
    return many ? curve(name, x, y, shade) : { type: "bar", name, x, y, marker: { color: colour(shade) } };
  });
  const labels = { tickvals: rows.map((row) => plain(row.name)), ticktext: rows.map((row) => short(row.name)) };
  drawWithLegend(id, traces, {
    xaxis: axis(many ? "Homes, by their saving" : "", { type: "category", showgrid: false, ...(many ? { showticklabels: false } : labels) }),
    yaxis: axis(title, { hoverformat: ",.2f", rangemode: "tozero" }),
    bargap: rows.length < 3 ? 0.5 : 0.25,
  });
}

function fillTable(table, rows) {
  const keys = known(rows, ["alone", "pro_rata", "peerwatt", "foresight", "promised", "saving"]);
  const format = Math.abs(rows[0].alone) < 1000 ? money : whole;
  const optional = (key) => (["alone", "peerwatt", "saving"].includes(key) ? "" : "optional");
  const line = (tag, className, name, text) =>
    element("tr", className, element(tag, "", name), ...keys.map((key) => element(tag, optional(key), text(key))));
  const figures = (row) => line("td", row === data.total ? "total" : "", row.name, (key) => format(row[key]));
  table.append(
    element("thead", "", line("th", "", table.dataset.noun, (key) => SERIES[key][0])),
    element("tbody", "", ...[...rows.slice(0, LISTED), data.total].map(figures)),
  );
}

function drawAll() {
  for (const part of ["months", "homes"]) {
    drawBars(`${part}-savings`, data[part], ["pro_rata", "promised", "peerwatt", "foresight"], "Saving", saved);
    drawBars(`${part}-costs`, data[part], ["alone", "pro_rata", "peerwatt", "foresight"], "Cost", (row, key) => row[key]);
  }
}

for (const part of ["months", "homes"]) fillTable(byId(part), data[part]);
drawAll();
whenSchemeChanges(drawAll);
