"use strict";

const data = JSON.parse(byId("data").textContent);
const { homes, names, slots } = data; // `names` starts with the homes, then peers that have no results here
const MATRIX_SIDE = 50;
const PARTNERS = 8;
const LISTED = 2000;
const RESIDUES = {
  imbalance_kw: ["Imbalance, kW", "peers"],
  trade_change_kw: ["Trade change, kW", "battery"],
  price_change: ["Price change per kWh", "car"],
  optimality_gap: ["Optimality gap", "pv"],
};

const indexes = (list) => list.map((_, index) => index);
const signed = (series, sign) => series?.map((value) => Math.max(sign * value, 0));
const opposite = (series) => series?.map((value) => -value);

function onChartClick(id, act) {
  byId(id).removeAllListeners("plotly_click");
  byId(id).on("plotly_click", ({ points }) => act(points[0]));
}

// Slots are categories, so a day of 23 or 25 hours keeps its order whatever the reader's own time zone.
function timeAxis(id) {
  const ticks = byId(id).clientWidth < 700 ? data.ticks.few : data.ticks.many;
  return axis(`Time in ${plain(data.timezone)}`, {
    type: "category",
    categoryarray: slots,
    range: [-0.5, slots.length - 0.5],
    tickvals: ticks.map(([slot]) => slot - 0.5),
    ticktext: ticks.map(([, text]) => text),
    tickangle: 0,
    ticks: "outside",
    tickcolor: colour("rule"),
    showgrid: false,
  });
}

// Each flow is [name, colour, kW that supply the load, kW taken away]. Unused ones are left out.
function drawPower(id, flows, lines) {
  const bars = flows.flatMap(([name, shade, inward, outward]) => {
    const used = [inward, opposite(outward)].filter((series) => series?.some(Boolean));
    return used.map((y) => ({
      type: "bar", name, x: slots, y: y.map((kw) => kw || null), marker: { color: colour(shade), line: { width: 0 } },
    }));
  });
  const steps = lines.map(([name, shade, y, width]) => ({
    ...curve(name, slots, y ?? slots.map(() => 0), shade, { shape: "hvh", width }),
    mode: slots.length > 1 ? "lines" : "markers",
  }));
  const yaxis = axis("Power, kW", { hoverformat: ",.2f" });
  const bargap = slots.length > 60 ? 0 : 0.08;
  drawWithLegend(id, [...bars, ...steps], { barmode: "relative", bargap, xaxis: timeAxis(id), yaxis });
}

const deviceFlows = (plan) => [
  ["PV", "pv", plan.pv_kw],
  ["Battery", "battery", plan.discharge_kw, plan.charge_kw],
  ["Car", "car", plan.ev_discharge_kw, plan.ev_charge_kw],
];

function drawCommunity() {
  const { power } = data;
  const flows = [...deviceFlows(power), ["Grid", "grid", power.import_kw, power.export_kw]];
  drawPower("power", flows, [["Load", "load", power.load_kw, 1.5], ["Traded between homes", "peers", power.traded_kw, 3]]);
}

function drawSavings() {
  const order = indexes(homes).sort((a, b) => homes[b].saving - homes[a].saving);
  const y = order.map((home) => homes[home].saving);
  const common = {
    x: order.map((_, rank) => rank + 1), y, customdata: order.map((home) => plain(names[home])),
    hovertemplate: "%{customdata}: %{y:,.2f}<extra></extra>",
  };
  const look = homes.length > 150
    ? { mode: "lines", fill: "tozeroy", line: { color: colour("peers"), shape: "hvh" } }
    : { type: "bar", marker: { color: y.map((saving) => colour(saving < 0 ? "warn" : "peers")) } };
  draw("savings", [{ ...common, ...look }], {
    hovermode: "x",
    xaxis: axis("Homes, by rank", { showgrid: false, zeroline: false, ...(homes.length < 8 ? { dtick: 1 } : {}) }),
    yaxis: axis("Saving, tariff's money"),
  });
  onChartClick("savings", (point) => visit(order[point.pointIndex]));
}

function drawPrices() {
  const { buy, sell, mean, low, high } = data.prices;
  const less = (a, b) => a.map((value, slot) => (value === null ? null : value - b[slot]));
  const edge = (name, y, shade) => ({ ...curve(name, slots, y, shade, { shape: "hvh", width: 1.5 }), mode: "lines" });
  const band = {
    type: "bar", x: slots, base: sell, y: less(buy, sell),
    marker: { color: colour("band"), line: { width: 0 } }, hoverinfo: "skip",
  };
  const peers = {
    name: "Between peers", x: slots, y: mean, mode: "markers",
    marker: { color: colour("peers"), size: slots.length > 60 ? 4 : 7 },
    error_y: { array: less(high, mean), arrayminus: less(mean, low), color: colour("peers"), width: 0, thickness: 1 },
    hovertemplate: "%{y:,.4~r}",
  };
  drawWithLegend("prices", [band, edge("Buying", buy, "warn"), peers, edge("Selling", sell, "battery")], {
    bargap: 0, xaxis: timeAxis("prices"), yaxis: axis("Price per kWh", { hoverformat: ",.4~r", rangemode: "tozero" }),
  });
}

const byNetSale = indexes(homes).sort(
  (a, b) => homes[b].sold_kwh - homes[b].bought_kwh - (homes[a].sold_kwh - homes[a].bought_kwh),
);

// Beyond MATRIX_SIDE homes a row stands for a run of homes of similar rank, and a click opens it.
function grouped(members) {
  const count = members.length > MATRIX_SIDE ? Math.min(Math.ceil(members.length / 2), MATRIX_SIDE / 2) : members.length;
  const edge = (group) => Math.round((group * members.length) / count);
  const groups = Array.from({ length: count }, (_, group) => members.slice(edge(group), edge(group + 1)));
  const first = byNetSale.indexOf(members[0]);
  return {
    groups,
    single: count === members.length,
    places: new Map(groups.flatMap((group, place) => group.map((home) => [home, place]))),
    labels: groups.map((group, place) =>
      group.length === 1 ? names[group[0]] : `${first + edge(place) + 1}–${first + edge(place + 1)}`),
  };
}

function drawMatrix(sellers = byNetSale, buyers = byNetSale) {
  const [rows, columns] = [grouped(sellers), grouped(buyers)];
  const z = rows.groups.map(() => columns.groups.map(() => null));
  for (const [seller, buyer, kwh] of data.flows) {
    if (rows.places.has(seller) && columns.places.has(buyer)) z[rows.places.get(seller)][columns.places.get(buyer)] += kwh;
  }
  const side = (title, { labels, single }, room) => {
    const tickvals = indexes(labels).filter((place) => place % Math.ceil(labels.length / room) === 0);
    const ticktext = tickvals.map((place) => short(labels[place]));
    const settings = { tickvals, ticktext, tickfont: { size: 10 }, showgrid: false, zeroline: false };
    return axis(single ? title : `${title}, by rank`, { ...settings, showline: true, mirror: true, linecolor: colour("rule") });
  };
  const cells = {
    type: "heatmap", z, zmin: 0, xgap: 1, ygap: 1, hoverongaps: false,
    text: rows.labels.map((seller) => columns.labels.map((buyer) => `${plain(seller)} → ${plain(buyer)}`)),
    hovertemplate: "%{text}<br>%{z:,.3~r} kWh<extra></extra>",
    colorscale: [[0, colour("faint")], [0.35, colour("peers")], [1, colour("deep")]],
    colorbar: { title: { text: "kWh" }, thickness: 10, outlinewidth: 0, xpad: 4 },
  };
  draw("matrix", [cells], {
    hovermode: "closest",
    xaxis: { ...side("Buyer", columns, byId("matrix").clientWidth / 22), tickangle: -90 },
    yaxis: { ...side("Seller", rows, 25), autorange: "reversed" },
  });
  const detailed = rows.single && columns.single;
  byId("whole").hidden = sellers === byNetSale;
  byId("matrix-hint").textContent = detailed ? "" : "Each cell sums a group of them: choose one to open it.";
  onChartClick("matrix", ({ x, y }) => (detailed ? visit(rows.groups[y][0]) : drawMatrix(rows.groups[y], columns.groups[x])));
}

function drawConvergence() {
  const { round, ...series } = data.convergence;
  for (const [key, values] of Object.entries(series)) {
    const [name, shade] = RESIDUES[key];
    draw(key, [curve(name, round, positive(values), shade)], { xaxis: roundAxis(round), yaxis: logAxis(name, values) });
  }
}

function drawPlan({ plan }) {
  const flows = [
    ...deviceFlows(plan),
    ["Peers", "peers", signed(plan.p2p_kw, -1), signed(plan.p2p_kw, 1)],
    ["Grid", "grid", signed(plan.grid_kw, 1), signed(plan.grid_kw, -1)],
  ];
  drawPower("plan", flows, [["Load", "load", plan.load_kw, 1.5]]);
  const stores = [["Battery", plan.soc_kwh, "battery"], ["Car", plan.ev_soc_kwh, "car"]].filter(([, kwh]) => kwh);
  byId("storage").hidden = !stores.length;
  if (!stores.length) return;
  drawWithLegend("stored", stores.map(([name, kwh, shade]) => curve(name, slots, kwh, shade)), {
    xaxis: timeAxis("stored"),
    yaxis: axis("Stored at slot's end, kWh", { rangemode: "tozero", hoverformat: ",.2f" }),
  });
}

function fillBill(home) {
  const rows = [
    ["", "Supplier", home.supplier_bill, home.bill_alone],
    ["", "Paid to peers, net", home.peer_payments],
    ["", "Trading fees", home.fees],
    ["total", "Bill", home.bill, home.bill_alone],
    ["", "Cut in the bill", home.bill_alone - home.bill],
    ["", "Comfort, wear and surcharges", home.saving - (home.bill_alone - home.bill)],
    ["total", "Saving", home.saving],
  ];
  byId("bill").tBodies[0].replaceChildren(...rows.map(([style, name, together, alone]) =>
    element("tr", style, ...[name, money(together), alone === undefined ? "" : money(alone)].map((text) => element("td", "", text)))));
}

function drawPartners(home) {
  const totals = new Map();
  for (const [seller, buyer, kwh] of data.flows) {
    if (seller !== home && buyer !== home) continue;
    const peer = seller === home ? buyer : seller;
    if (!totals.has(peer)) totals.set(peer, { peer, sold: 0, bought: 0 });
    totals.get(peer)[seller === home ? "sold" : "bought"] += kwh;
  }
  const most = homes.length > 1 ? PARTNERS : 5 * PARTNERS;
  const top = [...totals.values()].sort((a, b) => b.sold + b.bought - a.sold - a.bought).slice(0, most);
  const cut = totals.size > top.length ? ` The ${top.length} largest of ${whole(totals.size)}:` : "";
  const { sold_kwh, bought_kwh } = homes[home];
  byId("partners-hint").textContent = top.length
    ? `Sold ${energy(sold_kwh)} kWh and bought ${energy(bought_kwh)} kWh.${cut}`
    : "It traded with no one.";
  byId("partnered").hidden = !top.length;
  if (!top.length) return;
  const bars = (name, key, shade) => ({
    type: "bar", orientation: "h", name, x: top.map((row) => row[key]), marker: { color: colour(shade) },
    customdata: top.map((row) => plain(names[row.peer])), hovertemplate: `${name} %{customdata}: %{x:,.3~r} kWh<extra></extra>`,
  });
  const height = 70 + 22 * top.length;
  byId("partners").style.height = `${height}px`;
  drawWithLegend("partners", [bars("Sold to", "sold", "pv"), bars("Bought from", "bought", "peers")], {
    height, barmode: "stack", hovermode: "closest", xaxis: axis("Energy, kWh"),
    yaxis: axis("", { tickvals: indexes(top), ticktext: top.map((row) => short(names[row.peer])), autorange: "reversed", showgrid: false, zeroline: false }),
  });
  onChartClick("partners", ({ pointIndex }) => top[pointIndex].peer < homes.length && visit(top[pointIndex].peer));
}

function showHome(home) {
  byId("choice").value = home;
  byId("home-name").textContent = `Home ${names[home]}`;
  byId("problems").replaceChildren(...homes[home].problems.map((text) => element("p", "notice", text)));
  markChosenRow();
  drawPlan(homes[home]);
  fillBill(homes[home]);
  drawPartners(home);
}

function markChosenRow() {
  document.querySelector("tr[aria-current]")?.removeAttribute("aria-current");
  document.querySelector(`tr[data-home="${byId("choice").value}"]`)?.setAttribute("aria-current", "true");
}

const linkTo = (home) => `#home=${encodeURIComponent(names[home])}`;
const linkedHome = () => names.slice(0, homes.length).indexOf(new URLSearchParams(location.hash.slice(1)).get("home"));

function visit(home) {
  history.replaceState(null, "", linkTo(home));
  showHome(home);
  byId("home").scrollIntoView({ block: "nearest" });
}

function listHomes(heading) {
  const { key } = heading.dataset;
  const before = heading.getAttribute("aria-sort");
  const ascending = before ? before === "descending" : key === "id";
  document.querySelector("th[aria-sort]")?.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  const order = indexes(homes).sort((a, b) => (ascending ? 1 : -1) * (key === "id" ? a - b : homes[a][key] - homes[b][key]));
  byId("homes").tBodies[0].replaceChildren(...order.slice(0, LISTED).map((index) => {
    const home = homes[index];
    const link = Object.assign(element("a", "", names[index] + (home.problems.length ? " ⚠" : "")), { href: linkTo(index) });
    const row = element("tr", "", element("td", "", link),
      ...[home.sold_kwh, home.bought_kwh].map((kwh) => element("td", "optional", energy(kwh))),
      ...[home.bill, home.bill_alone, home.saving].map((amount) => element("td", "", money(amount))));
    row.dataset.home = index;
    row.onclick = (event) => (event.preventDefault(), visit(index));
    return row;
  }));
  markChosenRow();
}

function drawAll() {
  drawPrices();
  if (homes.length > 1) [drawCommunity, drawSavings, drawMatrix].forEach((drawChart) => drawChart());
  showHome(Number(byId("choice").value));
  if (data.convergence) drawConvergence();
}

homes.forEach((_, home) => byId("choice").append(new Option(names[home], home)));
const kinds = homes.map(({ plan }) => Object.keys(plan).length); // the home with the most to show comes first
byId("choice").value = linkedHome() >= 0 ? linkedHome() : kinds.indexOf(kinds.reduce((a, b) => Math.max(a, b)));
byId("choice").onchange = () => visit(Number(byId("choice").value));
addEventListener("hashchange", () => linkedHome() >= 0 && visit(linkedHome()));
if (homes.length > 1) {
  byId("whole").onclick = () => drawMatrix();
  document.querySelectorAll("th[data-key]").forEach((heading) => (heading.onclick = () => listHomes(heading)));
  listHomes(document.querySelector('th[data-key="saving"]'));
}
whenSchemeChanges(drawAll);
drawAll();
if (linkedHome() >= 0) byId("home").scrollIntoView();
