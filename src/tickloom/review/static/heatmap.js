// The size at each price through time, as a layer of the chart. A cell is a pixel of an image that is stretched.

import { amount } from "./layers.js";

const SIDES = ["bid", "ask"];
// Red, green and blue at no size, at the share MIDDLE of the darkest, and at the darkest.
const SHADES = {
  bid: [[238, 245, 251], [168, 203, 232], [47, 127, 192]],
  ask: [[254, 243, 234], [248, 194, 154], [221, 98, 23]],
};
const MIDDLE = 0.25;

function floatsOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Float32Array(bytes.buffer);
}

function shade(side, share) {
  const [none, middle, full] = SHADES[side];
  const [from, to, part] = share < MIDDLE ? [none, middle, share / MIDDLE] : [middle, full, (share - MIDDLE) / (1 - MIDDLE)];
  return [...from.map((value, at) => value + (to[at] - value) * part), 255];
}

/** Rows of sizes go up in price, and those of an image go down. */
function imageOf(sizes, columns, rows, darkest) {
  const pixels = new ImageData(columns, rows);
  for (const [at, side] of SIDES.entries()) {
    const palette = Array.from({ length: 256 }, (_, step) => shade(side, step / 255));
    sizes[at].forEach((size, cell) => {
      if (!(size > 0)) return;
      const pixel = (rows - 1 - Math.floor(cell / columns)) * columns + (cell % columns);
      pixels.data.set(palette[Math.round(255 * Math.min(size / darkest, 1))], 4 * pixel);
    });
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

export function heatmapLayer({ first_price: lowest, row_height: height, columns, darkest, sizes: encoded }, length) {
  const sizes = encoded.map(floatsOf);
  const rows = sizes[0].length / columns;
  const image = imageOf(sizes, columns, rows, darkest);
  const paths = (chart) => {
    const [top, bottom] = [rows - 0.5, -0.5].map((row) => chart.valToPos(lowest + row * height, "y", true));
    const { ctx: context, bbox: box } = chart;
    const area = new Path2D();
    area.rect(box.left, box.top, box.width, box.height);
    context.save();
    context.clip(area);
    context.imageSmoothingEnabled = false;
    context.drawImage(image, box.left, top, box.width, bottom - top);
    context.restore();
    return null; // so that uPlot asks again at each drawing
  };
  const describe = (chart, left, top) => {
    const column = Math.min(Math.floor((chart.posToVal(left, "x") / length) * columns), columns - 1);
    const row = Math.round((chart.posToVal(top, "y") - lowest) / height);
    const found = SIDES.map((side, at) => [side, sizes[at][row * columns + column]]).filter(([, size]) => size > 0);
    return found.map(([side, size]) => `${side}: ${amount(+size.toPrecision(7))} at ${amount(lowest + row * height)}`);
  };
  return { label: "Depth", rows: [{}], paths, describe, stroke: "#5b6673", width: 1 };
}

/** Return an element that says which size each shade stands for. */
export function keyOf({ darkest }) {
  const key = Object.assign(document.createElement("div"), { className: "key" });
  for (const side of SIDES) {
    const [none, middle, full] = SHADES[side].map((parts) => `rgb(${parts})`);
    const bar = document.createElement("i");
    bar.style.background = `linear-gradient(to right, ${none}, ${middle} ${100 * MIDDLE}%, ${full})`;
    const scale = document.createElement("span");
    scale.append(`${side} size 0`, bar, `${amount(+darkest.toPrecision(3))} or more`);
    key.append(scale);
  }
  return key;
}
