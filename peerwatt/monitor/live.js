"use strict";

const RESIDUES = [
  ["imbalance_kw", "Imbalance", "kW", "peers"],
  ["trade_change_kw", "Trade change", "kW", "battery"],
  ["price_change", "Price change", "Price per kWh", "car"],
];
let shown = null;
let listed = "";

const brief = (value) => (value && (value < 0.001 || value >= 1e6) ? value.toExponential(1) : String(value));
const ago = (seconds) => (seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60).toLocaleString("en")} min`);

function drawMarket() {
  if (!shown) return;
  const { rounds } = shown;
  byId("charts").hidden = false;
  byId("market").textContent = `Market ${shown.id}`;
  byId("homes-now").textContent = shown.homes_reporting.toLocaleString("en");
  byId("round-now").textContent = rounds.round.at(-1).toLocaleString("en");
  byId("imbalance-now").textContent = brief(rounds.imbalance_kw.at(-1));
  byId("price-now").textContent = brief(rounds.price_change.at(-1));
  for (const [key, name, unit, shade] of RESIDUES) {
    draw(key, [curve(name, rounds.round, positive(rounds[key]), shade)], {
      xaxis: roundAxis(rounds.round),
      yaxis: logAxis(unit, rounds[key]),
    });
  }
  draw("homes", [{ ...curve("Homes", rounds.round, rounds.homes, "grid", { shape: "hvh" }), fill: "tozeroy" }], {
    xaxis: roundAxis(rounds.round),
    yaxis: axis("Homes", { rangemode: "tozero" }),
  });
}

function listMarkets(ids) {
  const menu = byId("markets");
  const sorted = ids.toSorted();
  if (listed === JSON.stringify(sorted)) return; // rebuilding would close an open menu
  listed = JSON.stringify(sorted);
  const chosen = menu.value;
  menu.replaceChildren(new Option("Latest market", ""), ...sorted.map((id) => new Option(id, id, false, id === chosen)));
  menu.hidden = ids.length < 2;
}

function show({ markets, market }) {
  listMarkets(markets);
  byId("waiting").hidden = Boolean(market);
  if (!market) {
    byId("state").textContent = "Waiting for reports.";
    return;
  }
  byId("state").textContent = market.age_s < 5 ? "Live." : `Last change ${ago(market.age_s)} ago.`;
  if (market.id !== shown?.id || JSON.stringify(market.rounds) !== JSON.stringify(shown.rounds)) {
    shown = market;
    drawMarket();
  }
}

async function refresh() {
  const query = new URLSearchParams({ market: byId("markets").value });
  const data = await fetch(`data?${query}`, { signal: AbortSignal.timeout(10000) })
    .then((reply) => reply.json())
    .catch(() => null);
  setTimeout(refresh, 1000);
  if (data) show(data);
  else byId("state").textContent = "The monitor does not answer. These are its last figures.";
}

whenSchemeChanges(drawMarket);
refresh();
