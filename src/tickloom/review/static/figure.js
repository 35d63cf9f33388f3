// A scene of the server as layers: those of the market, and those of a study's predictions.

import { heatmapLayer } from "./heatmap.js";
import { amount, levels, marks, steps } from "./layers.js";

const COLOURS = { bid: "#1f6fb2", ask: "#c2410c", involved: "#7c3aed" };
const LINES = ["#1f6fb2", "#c2410c", "#0f8a6c", "#7c3aed", "#b7791f", "#5b6673"];
const TRADES = [
  ["▲", "Bought", "#0f8a6ccc", "buy"],
  ["▼", "Sold", "#1f2933cc", "sell"],
  ["●", "Trade", "#1f2933cc", null],
];
const LIVES = [
  ["Order involved", "#a584ee", 3, false],
  ["Suspect order", "#5b21b6", 6, true],
];
const EVENTS = [
  ["●", "Placed", 4.5, ["add", "modify"]],
  ["×", "Cancelled", 4.5, ["cancel"]],
  ["◇", "Traded", 8, ["execute", "fill", "trade", "cross", "note"]],
];
const FILLS = { buy: "#ca8a04", sell: "#c026d3" };

function rowsOf(columns) {
  const names = Object.keys(columns ?? {});
  return (columns?.[names[0]] ?? []).map((_, at) => Object.fromEntries(names.map((name) => [name, columns[name][at]])));
}

function spread({ quotes }) {
  return ["bid", "ask"].map((side) => steps(`Best ${side}`, COLOURS[side], 1.4, quotes.ts, quotes[side]));
}

function trades(scene) {
  const all = rowsOf(scene.trades);
  const largest = Math.max(...all.map((trade) => trade.size ?? 0)) || 1;
  const smallest = all.length > 300 ? 1.5 : 3.5;
  const radiusOf = (trade) => smallest + 5 * Math.sqrt((trade.size ?? 0) / largest);
  const wordsOf = (trade) =>
    trade.count > 1
      ? `${amount(trade.count)} trades of ${amount(trade.size)} in all, as far as ${amount(trade.price)}`
      : `${amount(trade.size)} traded at ${amount(trade.price)}`;
  return TRADES.map(([shape, name, colour, aggressor]) => {
    const rows = all.filter((trade) => trade.aggressor === aggressor);
    return marks(shape, name, colour, rows, radiusOf, wordsOf);
  });
}

function lives(scene) {
  const all = rowsOf(scene.lives).map((life) => ({ ...life, value: life.price }));
  return LIVES.map(([name, colour, width, isSuspect]) => {
    const rows = all.filter((life) => life.is_suspect === isSuspect);
    return levels(name, colour, width, rows);
  });
}

function events(scene) {
  const all = rowsOf(scene.marks);
  const wordsOf = (event) =>
    [event.action, event.side, amount(event.size), "at", amount(event.price), event.order_id && `(order ${event.order_id})`, event.participant]
      .filter(Boolean)
      .join(" ");
  return EVENTS.map(([shape, name, radius, actions]) => {
    const rows = all.filter((event) => actions.includes(event.action));
    return marks(shape, name, COLOURS.involved, rows, () => radius, wordsOf);
  });
}

function fills(scene) {
  const all = rowsOf(scene.fills);
  const wordsOf = (fill) =>
    `${fill.count > 1 ? `${fill.count} fills: ` : ""}${fill.side} ${amount(fill.size)} at ${amount(fill.price)}, position ${amount(fill.position)}`;
  return Object.entries(FILLS).map(([side, colour]) => {
    const rows = all.filter((fill) => fill.side === side);
    return marks("■", `Backtest's ${side}`, colour, rows, () => 4, wordsOf);
  });
}

export function marketLayers(scene, length) {
  const depth = scene.heatmap ? [heatmapLayer(scene.heatmap, length)] : [];
  const layers = [...depth, ...spread(scene), ...lives(scene), ...trades(scene), ...events(scene), ...fills(scene)];
  return layers.filter((layer) => layer.rows.length);
}

export function predictionLayers(scene) {
  const layers = Object.entries(scene.predictions).map(([title, line], at) => {
    const layer = steps(title, LINES[at % LINES.length], line.ts.length > 1 ? 1.2 : 5, line.ts, line.value);
    const describe = (chart, left) => {
      const x = chart.posToVal(left, "x");
      const row = layer.rows.findLast((each) => each.since <= x);
      return row ? [`${title}: ${amount(+row.value.toPrecision(4))}`] : [];
    };
    return { ...layer, describe };
  });
  return layers.filter((layer) => layer.rows.length);
}
