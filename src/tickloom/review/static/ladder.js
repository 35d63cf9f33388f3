// The ladder and the latest events as tables. Every value is set as text.

const number = (text) => Number(text.replaceAll(",", ""));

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
  const largest = Math.max(...[...book.bids, ...book.asks].map(([, size]) => number(size))) || 1;
  body.replaceChildren();
  for (const [side, levels] of [["ask", book.asks.toReversed()], ["bid", book.bids]]) {
    const earlier = new Map(before?.[`${side}s`]);
    for (const [price, size] of levels) {
      const names = [side, before && earlier.get(price) !== size && "changed", marked(side, number(price)) && "involved"];
      const cells = [[side === "bid" ? size : "", "number"], [price, "price"], [side === "ask" ? size : "", "size"]];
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
  body.replaceChildren();
  for (const event of book.events.toReversed()) {
    const names = [event.is_new && "new", event.is_involved && "involved"];
    addRow(body, names.filter(Boolean).join(" "), [
      [event.seq, "number"],
      [event.time],
      [event.action],
      [event.side, event.side],
      [event.price, "number"],
      [event.size, "number"],
      [event.order_id, "number"],
      [event.participant],
    ]);
  }
}
