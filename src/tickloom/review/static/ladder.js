// The ladder and the latest events as tables. Every value is set as text.

const number = (text) => Number(text.replaceAll(",", ""));

/** Return a function that gives a number as many decimals as the longest of some has. */
function aligner(texts) {
  const decimalsOf = (text) => text.split(".")[1]?.length ?? 0;
  const most = Math.max(0, ...texts.map(decimalsOf));
  return (text) => (text && most ? `${text}${text.includes(".") ? "" : "."}${"0".repeat(most - decimalsOf(text))}` : text);
}

function addRow(body, className, cells) {
  const row = body.insertRow();
  row.className = className;
  for (const [text, name] of cells) {
    Object.assign(row.insertCell(), { textContent: text, className: name ?? "" });
  }
  return row;
}

/** Levels whose size differs from that in the book shown `before` stand out, and so do the `marked` ones. */
export function showLadder(book, before, marked) {
  const body = document.querySelector("#ladder tbody");
  const all = [...book.bids, ...book.asks];
  const largest = Math.max(...all.map(([, size]) => number(size))) || 1;
  const aligned = aligner(all.map(([price]) => price));
  body.replaceChildren();
  for (const [side, levels] of [["ask", book.asks.toReversed()], ["bid", book.bids]]) {
    const earlier = new Map(before?.[`${side}s`]);
    for (const [price, size] of levels) {
      const names = [side, before && earlier.get(price) !== size && "changed", marked(side, number(price)) && "involved"];
      const cells = [[side === "bid" ? size : "", "number"], [aligned(price), "price"], [side === "ask" ? size : "", "size"]];
      const row = addRow(body, names.filter(Boolean).join(" "), cells);
      row.style.setProperty("--share", `${(100 * number(size)) / largest}%`);
    }
  }
  const moment = document.getElementById("moment");
  const halt = book.is_halted ? ", halted" : "";
  moment.textContent = book.seq === null ? "Before the first event" : `Event ${book.seq} at ${book.time.slice(11, -1)}${halt}`;
  moment.dataset.seq = book.seq ?? "";
}

export function showTape(book) {
  const body = document.querySelector("#tape tbody");
  const aligned = aligner(book.events.map((event) => event.price));
  body.replaceChildren();
  for (const event of book.events.toReversed()) {
    const names = [event.is_new && "new", event.is_involved && "involved"];
    addRow(body, names.filter(Boolean).join(" "), [
      [event.seq, "number"],
      [event.time],
      [event.action],
      [event.side, event.side],
      [aligned(event.price), "number"],
      [event.size, "number"],
      [event.order_id, "number"],
      [event.participant],
    ]);
  }
}
