// The viewer's state: a period, a cursor and overlays, all of which the address keeps. Times are BigInt nanoseconds.

import { drawScene, fitCharts } from "./chart.js";
import { showLadder, showTape } from "./ladder.js";
import { request, tell } from "./request.js";

const byId = (id) => document.getElementById(id);
const given = byId("viewer").dataset;
const plot = byId("plot");
const address = new URLSearchParams(location.search);
const selects = ["study", "backtest", "depth"].map(byId).filter(Boolean);
const cursorLine = Object.assign(document.createElement("div"), { id: "cursor", hidden: true });
const AREA = ".u-over"; // of a chart, within its axes
const STEPS = { earlier: "earlier", later: "later", "earlier-involved": "earlier_involved", "later-involved": "later_involved" };

let scene = null;
let book = null;
let wanted = null; // the view that is to be drawn next
let isDrawing = false;
let stepping = Promise.resolve(); // steps wait for each other, so that none is lost

const lengthOf = (view) => Number(BigInt(view.end) - BigInt(view.start));
const xOf = (ts) => Number(BigInt(ts) - BigInt(scene.start));
const timeOf = (x, view = scene) => BigInt(view.start) + BigInt(Math.round(x));
const fail = (error) => tell(byId("viewer-error"), error.message);

function ask(route, values) {
  const chosen = selects.map((select) => [select.id, select.value]);
  const query = new URLSearchParams([...chosen, ...Object.entries(values)].filter(([, value]) => value !== undefined));
  return request(`/api/${route}?${given.source}&${query}`);
}

function remember(values) {
  for (const [name, value] of Object.entries(values)) {
    if (value === undefined || value === null || value === "") address.delete(name);
    else address.set(name, value);
  }
  history.replaceState(null, "", `?${address}`);
}

/** Draw a view: `start` and `end`, and perhaps `low` and `high` prices. Of several that wait, only the last is drawn. */
async function show(view) {
  wanted = view;
  if (isDrawing) return;
  isDrawing = true;
  plot.ariaBusy = "true";
  for (let drawn = null; drawn !== wanted; ) {
    drawn = wanted;
    await draw(drawn).catch(fail);
  }
  isDrawing = false;
  plot.ariaBusy = "false";
}

async function draw(view) {
  const isFirst = scene === null;
  scene = await ask("scene", view);
  const edges = given.alertStart ? [given.alertStart, given.alertEnd].map(xOf) : [];
  await drawScene(plot, scene, lengthOf(scene), edges, (left, right, low, high) => show({ start: timeOf(left), end: timeOf(right), low, high }));
  plot.append(cursorLine);
  if (!isFirst) remember({ start: scene.start_time, end: scene.end_time, low: view.low, high: view.high });
  tell(byId("viewer-error"), null);
  const [from, to] = [scene.start_time, scene.end_time].map((time) => time.replace("T", " ").replace(/\.?0*Z/, ""));
  byId("extent").textContent = `${scene.events.toLocaleString("en-US")} event${scene.events === 1 ? "" : "s"} from ${from} to ${to}.`;
  if (book) showBook(book, null);
}

/** The view that the next move starts from. One from the address is known in nanoseconds only once it is drawn. */
const current = () => (isDrawing && typeof wanted.start === "bigint" ? wanted : scene);

function zoom(factor, share) {
  const view = current();
  const length = lengthOf(view);
  const zoomed = Math.min(Math.max(length * factor, 1000), 2 * lengthOf({ start: given.first, end: given.last }) + 1e9);
  const start = timeOf((length - zoomed) * share, view);
  show({ start, end: start + BigInt(Math.round(zoomed)) });
}

function pan(share) {
  const view = current();
  const length = lengthOf(view);
  show({ start: timeOf(length * share, view), end: timeOf(length * (1 + share), view) });
}

/** Where the cursor is in the view, from 0 to 1; the middle if it is outside. */
function cursorShare() {
  const view = current();
  const share = book?.ts ? lengthOf({ start: view.start, end: book.ts }) / lengthOf(view) : -1;
  return share >= 0 && share <= 1 ? share : 0.5;
}

function shareAt(event) {
  const box = event.target.getBoundingClientRect();
  return (event.clientX - box.left) / box.width;
}

// A drag ends with a click too, while its view is being drawn.
plot.addEventListener("click", (event) => {
  if (!event.target.matches(AREA) || isDrawing) return;
  const at = timeOf(shareAt(event) * lengthOf(scene));
  seek(() => ({ at }));
});

function onWheel(event) {
  if (!event.target.matches(AREA)) return;
  event.preventDefault();
  zoom(2 ** Math.max(-1, Math.min(1, event.deltaY / 200)), shareAt(event));
}
plot.addEventListener("wheel", onWheel, { passive: false });

new ResizeObserver(() => fitCharts(plot).then(placeCursor)).observe(byId("viewer"));

/** The cursor is no part of the chart, so a step redraws nothing. */
function placeCursor() {
  const areas = [...plot.querySelectorAll(AREA)].map((area) => area.getBoundingClientRect());
  const share = scene && book?.ts ? xOf(book.ts) / lengthOf(scene) : -1;
  cursorLine.hidden = !areas.length || share < 0 || share > 1;
  if (cursorLine.hidden) return;
  const box = plot.getBoundingClientRect();
  cursorLine.style.left = `${areas[0].left - box.left + share * areas[0].width}px`;
  cursorLine.style.top = `${areas[0].top - box.top}px`;
  cursorLine.style.height = `${areas.at(-1).bottom - areas[0].top}px`;
}

function holdsAnOrderInvolved(side, price) {
  const lives = scene?.lives;
  const x = lives && book.ts && xOf(book.ts);
  return lives?.price.some(
    (its, at) => its === price && lives.side[at] === (side === "bid" ? "buy" : "sell") && lives.since[at] <= x && x < lives.until[at],
  );
}

function showBook(shown, before) {
  book = shown;
  showLadder(book, before, holdsAnOrderInvolved);
  showTape(book);
  placeCursor();
}

/** Move the ladder. `where` gives a `seq` or a time `at` when its turn has come, or null to stay. */
function seek(where, { follows = false, isFirst = false } = {}) {
  stepping = stepping
    .then(async () => {
      const place = where();
      if (!place) return;
      const found = await ask("ladder", place);
      showBook(found, found.earlier === book?.seq || found.later === book?.seq ? book : null);
      if (!isFirst) remember({ seq: book.seq });
      const share = follows && scene && book.ts ? xOf(book.ts) / lengthOf(scene) : 0;
      if (share < 0 || share > 1) show({ start: timeOf((share - 0.5) * lengthOf(scene)), end: timeOf((share + 0.5) * lengthOf(scene)) });
    })
    .catch(fail);
}

for (const [id, name] of Object.entries(STEPS)) {
  byId(id)?.addEventListener("click", () => seek(() => book && book[name] !== null && { seq: book[name] }, { follows: true }));
}
for (const button of document.querySelectorAll("button[data-seq]")) {
  button.addEventListener("click", () => {
    seek(() => ({ seq: button.dataset.seq }), { follows: true });
    byId("viewer").scrollIntoView({ block: "nearest" });
  });
}

const moves = {
  "zoom-in": () => zoom(1 / 4, cursorShare()),
  "zoom-out": () => zoom(4, cursorShare()),
  "pan-left": () => pan(-0.5),
  "pan-right": () => pan(0.5),
  reset: () => show({ start: BigInt(given.start), end: BigInt(given.end) }),
  "whole-day": () => show({ start: BigInt(given.first), end: BigInt(given.last) + 1n }),
  "copy-link": () => navigator.clipboard.writeText(location.href).then(() => (byId("extent").textContent = "Link copied."), fail),
};
for (const [id, move] of Object.entries(moves)) byId(id).addEventListener("click", move);

for (const select of selects) {
  if ([...select.options].some((option) => option.value === address.get(select.id))) select.value = address.get(select.id);
  select.addEventListener("change", () => {
    remember({ [select.id]: select.value });
    select.blur();
    if (select.id === "depth") seek(() => book?.seq != null && { seq: book.seq });
    else show({ ...wanted });
  });
}

// A link to the latest day must still mean this day tomorrow.
if (!given.alertStart) remember(Object.fromEntries(new URLSearchParams(given.source)));
const [low, high] = ["low", "high"].map((name) => address.get(name) ?? undefined);
show({ start: address.get("start") ?? given.start, end: address.get("end") ?? given.end, low, high });
seek(() => (address.has("seq") ? { seq: address.get("seq") } : { at: given.cursor }), { isFirst: true });
