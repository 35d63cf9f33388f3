// A scene of the server as Plotly's traces and layout. The x axis counts nanoseconds from the scene's start.

const COLOURS = { bid: "#1f6fb2", ask: "#c2410c", buy: "#0f8a6c", ink: "#1f2933", involved: "#7c3aed", muted: "#8a94a0" };
const SHADES = { bid: ["#eef5fb", "#a8cbe8", "#2f7fc0"], ask: ["#fef3ea", "#f8c29a", "#dd6217"] };
const LINES = ["#1f6fb2", "#c2410c", "#0f8a6c", "#7c3aed", "#b7791f", "#5b6673"];
const LIVES = [
  [false, "Order involved", { width: 3, color: "#b79cf2" }],
  [true, "Suspect order", { width: 6, color: "#5b21b6" }],
];
const MARKS = [
  ["Placed", "circle", ["add", "modify"]],
  ["Cancelled", "x-thin-open", ["cancel"]],
  ["Traded", "diamond-open", ["execute", "fill", "trade", "cross", "note"]],
];

/** Plotly reads tags and entities in its labels, so users' text has to be escaped. */
const asText = (text) => String(text ?? "").replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const amount = (value) => value?.toLocaleString("en-US", { maximumSignificantDigits: 12 }) ?? "";

function rowsOf(columns) {
  const names = Object.keys(columns ?? {});
  return (columns?.[names[0]] ?? []).map((_, at) => Object.fromEntries(names.map((name) => [name, columns[name][at]])));
}

function points(name, rows, marker, describe) {
  const [x, y] = ["ts", "price"].map((column) => rows.map((row) => row[column]));
  const text = rows.map((row) => asText(describe(row)));
  return { name, x, y, text, marker, mode: "markers", hoverinfo: "text" };
}

function depth({ heatmap }, length) {
  if (!heatmap) return [];
  const width = length / heatmap.columns;
  return ["bid", "ask"].map((side, at) => ({
    type: "heatmap",
    z: heatmap.sizes[at],
    x0: width / 2,
    dx: width,
    y0: heatmap.first_price,
    dy: heatmap.row_height,
    zmin: 0,
    zmax: heatmap.darkest,
    colorscale: [0, 0.25, 1].map((stop, place) => [stop, SHADES[side][place]]),
    colorbar: { title: { text: `${side} size` }, thickness: 8, len: 0.42, y: 0.25 + at / 2, xpad: 2, outlinewidth: 0 },
    hoverongaps: false,
    hovertemplate: `${side}: %{z:,.7~r} at %{y:,.10~r}<extra></extra>`,
  }));
}

function spread({ quotes }) {
  const sides = ["bid", "ask"].filter((side) => quotes[side].some((price) => price !== null));
  return sides.map((side) => ({
    name: `Best ${side}`,
    x: quotes.ts,
    y: quotes[side],
    mode: "lines",
    line: { shape: "hv", width: 1.4, color: COLOURS[side], simplify: false },
    hoverinfo: "skip",
  }));
}

function trades(scene) {
  const all = rowsOf(scene.trades);
  const largest = Math.max(...all.map((trade) => trade.size ?? 0)) || 1;
  const smallest = all.length > 300 ? 3 : 7;
  const describe = (trade) =>
    trade.count > 1
      ? `${amount(trade.count)} trades of ${amount(trade.size)} in all, as far as ${amount(trade.price)}`
      : `${amount(trade.size)} traded at ${amount(trade.price)}`;
  const kinds = [
    ["buy", "Bought", "triangle-up", COLOURS.buy],
    ["sell", "Sold", "triangle-down", COLOURS.ink],
    [null, "Trade", "circle", COLOURS.ink],
  ];
  return kinds.map(([aggressor, name, symbol, color]) => {
    const rows = all.filter((trade) => trade.aggressor === aggressor);
    const size = rows.map((trade) => smallest + 10 * Math.sqrt((trade.size ?? 0) / largest));
    return points(name, rows, { symbol, color, size, opacity: 0.8, line: { width: 0 } }, describe);
  });
}

function involved(scene) {
  const stays = LIVES.map(([isSuspect, name, line]) => {
    const lives = rowsOf(scene.lives).filter((life) => life.is_suspect === isSuspect);
    return {
      name,
      x: lives.flatMap((life) => [life.since, life.until, null]),
      y: lives.flatMap((life) => [life.price, life.price, null]),
      mode: "lines",
      line,
      hoverinfo: "skip",
    };
  });
  const describe = (event) =>
    [event.action, event.side, amount(event.size), "at", amount(event.price), event.order_id && `(order ${event.order_id})`, event.participant]
      .filter(Boolean)
      .join(" ");
  const marks = MARKS.map(([name, symbol, actions]) => {
    const rows = rowsOf(scene.marks).filter((event) => actions.includes(event.action));
    const size = symbol === "diamond-open" ? 13 : 9;
    return points(name, rows, { symbol, size, color: COLOURS.involved, line: { width: symbol === "circle" ? 0 : 1.5 } }, describe);
  });
  return [...stays, ...marks];
}

function fills(scene) {
  const describe = (fill) =>
    `${fill.count > 1 ? `${fill.count} fills: ` : ""}${fill.side} ${amount(fill.size)} at ${amount(fill.price)}, position ${amount(fill.position)}`;
  return [["buy", "#facc15"], ["sell", "#e879f9"]].map(([side, color]) => {
    const marker = { symbol: "square", size: 9, color, line: { width: 1, color: COLOURS.ink } };
    return points(`Backtest's ${side}`, rowsOf(scene.fills).filter((fill) => fill.side === side), marker, describe);
  });
}

function predictions(scene) {
  return Object.entries(scene.predictions).map(([title, line], at) => ({
    name: asText(title),
    x: line.ts,
    y: line.value,
    yaxis: "y2",
    mode: line.ts.length < 100 ? "lines+markers" : "lines",
    marker: { size: 4 },
    line: { shape: "hv", width: 1, color: LINES[at % LINES.length] },
    hoverinfo: "y+name",
  }));
}

/** `edges` are the x of an alert's start and end, if there is an alert. */
export function figureOf(scene, length, edges) {
  const below = predictions(scene);
  const marks = [...spread(scene), ...trades(scene), ...involved(scene), ...fills(scene), ...below];
  const grid = { gridcolor: "#edf0f3", zeroline: false, showline: true, linecolor: "#c7ced6" };
  const line = { color: COLOURS.muted, width: 1, dash: "dash" };
  const layout = {
    margin: { l: 70, r: scene.heatmap ? 64 : 24, t: 44, b: 26 },
    font: { family: "system-ui, sans-serif", size: 11, color: COLOURS.ink },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
    xaxis: {
      ...grid,
      range: [0, length],
      tickvals: scene.ticks.map(([x]) => x),
      ticktext: scene.ticks.map(([, label]) => label),
      tickangle: 0,
      anchor: below.length ? "y2" : "y",
    },
    yaxis: { ...grid, range: [...scene.prices], tickformat: ",.10~r", domain: [below.length ? 0.28 : 0, 1], automargin: true },
    ...(below.length ? { yaxis2: { ...grid, domain: [0, 0.24], fixedrange: true } } : {}),
    shapes: edges
      .filter((x) => x >= 0 && x <= length)
      .map((x) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line })),
  };
  return { data: [...depth(scene, length), ...marks.filter((trace) => trace.x.length)], layout };
}
