// What a chart can show. A layer is a series of uPlot with its `rows`, and may `describe` what lies at a pixel.

const NEAR = 9; // pixels within which a mark is pointed at
const NUMBERS = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 12 });
export const amount = (value) => (value == null ? "" : NUMBERS.format(value));

// The corners of each shape around its centre, in radii.
const ring = (count) => Array.from({ length: count }, (_, at) => [Math.sin, Math.cos].map((of) => of((2 * Math.PI * at) / count)));
const SHAPES = {
  "▲": [[0, -1], [1, 0.8], [-1, 0.8]],
  "▼": [[0, 1], [1, -0.8], [-1, -0.8]],
  "●": ring(12),
  "◇": ring(4),
  "■": [[-1, -1], [1, -1], [1, 1], [-1, 1]],
  "×": [[0, 0], [-1, -1], [1, 1], [0, 0], [-1, 1], [1, -1]],
};
const OUTLINED = "◇×";

const onCanvas = (chart, x, y) => [chart.valToPos(x, "x", true), chart.valToPos(y, "y", true)];

/** Marks at the `ts` and `price` of rows. */
export function marks(shape, name, colour, rows, radiusOf, wordsOf) {
  const paths = (chart) => {
    const path = new Path2D();
    for (const row of rows) {
      const [x, y] = onCanvas(chart, row.ts, row.price);
      const radius = radiusOf(row) * uPlot.pxRatio;
      SHAPES[shape].forEach(([right, down], at) => path[at ? "lineTo" : "moveTo"](x + right * radius, y + down * radius));
      path.closePath();
    }
    return { stroke: path, fill: path };
  };
  const describe = (chart, left, top) => {
    const isNear = (row) => Math.hypot(chart.valToPos(row.ts, "x") - left, chart.valToPos(row.price, "y") - top) < NEAR;
    return rows.filter(isNear).map(wordsOf);
  };
  const paint = OUTLINED.includes(shape) ? { stroke: colour, width: 1.5 } : { fill: colour, width: 0 };
  return { label: `${shape} ${name}`, rows, paths, describe, ...paint };
}

/** Level lines: each row holds its `value` from `since` to `until`, and is joined to one that goes on from there. */
export function levels(name, colour, width, rows, { isJoined = false } = {}) {
  const paths = (chart) => {
    const stroke = new Path2D();
    rows.forEach((row, at) => {
      const goesOn = isJoined && rows[at - 1]?.until === row.since;
      stroke[goesOn ? "lineTo" : "moveTo"](...onCanvas(chart, row.since, row.value));
      stroke.lineTo(...onCanvas(chart, row.until, row.value));
    });
    return { stroke };
  };
  return { label: `${width > 2 ? "▬" : "—"} ${name}`, rows, paths, stroke: colour, width, cap: "square" };
}

/** A line that holds each value until the next time, and has a gap at a null. */
export function steps(name, colour, width, times, values) {
  const rows = times.map((since, at) => ({ since, until: times[at + 1] ?? since, value: values[at] }));
  return levels(name, colour, width, rows.filter((row) => row.value !== null), { isJoined: true });
}
