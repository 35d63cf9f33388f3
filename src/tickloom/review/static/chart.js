// Draw a scene with uPlot. The x axis counts nanoseconds from the scene's start.

import { marketLayers, predictionLayers } from "./figure.js";
import { keyOf } from "./heatmap.js";
import { amount } from "./layers.js";

const HEIGHTS = { alone: 400, above: 300, below: 120 };
const AXIS = { stroke: "#1f2933", font: "11px system-ui, sans-serif", grid: { stroke: "#edf0f3", width: 1 }, ticks: { size: 4 } };
const ROUND_STEPS = Array.from({ length: 30 }, (_, at) => [1, 2, 5].map((digit) => Number(`${digit}e${at - 12}`))).flat();
const CHARACTER = 7; // pixels of a digit on an axis
const MARGIN = 12;
const MOST_LINES = 6; // of a tooltip
const tooltip = Object.assign(document.createElement("div"), { id: "tooltip", hidden: true });
const switchedOff = new Set(); // labels that were clicked in a legend
let charts = [];

/**
 * Fill an element. `edges` are the x of an alert's start and end, and `onDrag` gets the x and prices of a drag.
 *
 * uPlot lays a chart out in a microtask, which is done by the time that this and `fitCharts` have been awaited.
 */
export async function drawScene(element, scene, length, edges, onDrag) {
  for (const chart of charts) chart.destroy();
  element.replaceChildren(tooltip);
  tooltip.hidden = true;
  const longestPrice = Math.max(...scene.prices.map((price) => amount(+price.toPrecision(7)).length));
  const shared = { element, length, edges, onDrag, ticks: scene.ticks, axisWidth: Math.max(56, 14 + CHARACTER * longestPrice) };
  const below = predictionLayers(scene);
  charts = [chartOf(shared, marketLayers(scene, length), scene.prices, below.length ? HEIGHTS.above : HEIGHTS.alone)];
  if (scene.heatmap) element.prepend(keyOf(scene.heatmap));
  if (below.length) {
    const values = below.flatMap((layer) => layer.rows.map((row) => row.value));
    const range = uPlot.rangeNum(Math.min(...values), Math.max(...values), 0.1, true);
    charts.push(chartOf({ ...shared, onDrag: (left, right) => onDrag(left, right) }, below, range, HEIGHTS.below));
  }
  element.dataset.length = length;
}

export async function fitCharts(element) {
  for (const chart of charts) {
    if (chart.width !== element.clientWidth) chart.setSize({ width: element.clientWidth, height: chart.height });
  }
}

function chartOf({ element, length, edges, onDrag, ticks, axisWidth }, layers, range, height) {
  // Layers draw their own rows, and uPlot needs at least one.
  const series = layers.length ? layers : [{ label: "Nothing in this period", paths: () => null }];
  const facets = ["x", "y"].map((scale) => ({ scale, auto: false }));
  const options = {
    mode: 2,
    width: element.clientWidth,
    height,
    padding: [6, MARGIN, 0, 0],
    series: [{}, ...series.map((layer) => ({ ...layer, facets, show: !switchedOff.has(layer.label) }))],
    scales: { x: { time: false, range: [0, length] }, y: { range } },
    axes: [
      { ...AXIS, size: 24, splits: ticks.map(([x]) => x), values: (chart) => ticks.map(([x, label]) => (fits(chart, x, label) ? label : null)) },
      { ...AXIS, size: axisWidth, incrs: ROUND_STEPS, values: (_, splits) => splits.map(amount) },
    ],
    legend: { live: false, markers: { show: false } },
    cursor: { x: false, y: false, points: { show: false }, drag: { x: true, y: true, uni: 25, dist: 5, setScale: false, click() {} } },
    hooks: {
      draw: [(chart) => drawEdges(chart, edges)],
      setCursor: [describe],
      setSelect: [(chart) => dragged(chart, onDrag)],
      setSeries: [(chart, at, { show }) => switchedOff[show ? "delete" : "add"](chart.series[at].label)],
    },
  };
  return new uPlot(options, [null, ...series.map(() => [[0, length], range])], element);
}

/** A label is centred on its tick, so one near the right edge would be cut. */
const fits = (chart, x, label) => chart.valToPos(x, "x") + (CHARACTER * label.length) / 2 < chart.bbox.width / uPlot.pxRatio + MARGIN;

function drawEdges(chart, edges) {
  const { ctx: context, bbox: box } = chart;
  const lines = new Path2D();
  for (const x of edges.map((edge) => chart.valToPos(edge, "x", true)).filter((x) => x >= box.left && x <= box.left + box.width)) {
    lines.moveTo(x, box.top);
    lines.lineTo(x, box.top + box.height);
  }
  context.save();
  Object.assign(context, { strokeStyle: "#6b7580", lineWidth: uPlot.pxRatio, lineCap: "butt" });
  context.setLineDash([6, 6]);
  context.stroke(lines);
  context.restore();
}

/** A drag that is nearly level leaves the prices to the server. */
function dragged(chart, onDrag) {
  const { left, top, width, height } = chart.select;
  const [from, to] = [left, left + width].map((position) => chart.posToVal(position, "x"));
  const isLevel = height >= chart.over.clientHeight - 1;
  const prices = isLevel ? [] : [top + height, top].map((position) => chart.posToVal(position, "y"));
  onDrag(from, to, ...prices);
}

function describe(chart) {
  const { left, top, event } = chart.cursor;
  const shown = left < 0 || !event ? [] : chart.series.filter((layer) => layer.show && layer.describe).reverse();
  const lines = shown.flatMap((layer) => layer.describe(chart, left, top));
  tooltip.hidden = !lines.length;
  if (tooltip.hidden) return;
  const more = lines.length > MOST_LINES ? [`and ${lines.length - MOST_LINES} more`] : [];
  tooltip.textContent = [...lines.slice(0, MOST_LINES), ...more].join("\n");
  tooltip.style.left = `${event.clientX + 14}px`;
  tooltip.style.top = `${event.clientY + 14}px`;
}
