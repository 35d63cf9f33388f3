// Moving through the queue. The chosen row is the one whose link has the focus, so Enter opens it.

import { shortcutOf } from "./keys.js";

const MOVES = { j: 1, ArrowDown: 1, k: -1, ArrowUp: -1 };
const rows = [...document.querySelectorAll("#queue tbody tr")];
const linkOf = (row) => row?.querySelector("a");

document.addEventListener("keydown", (event) => {
  const move = MOVES[shortcutOf(event)];
  if (!move) return;
  event.preventDefault();
  const chosen = rows.indexOf(document.activeElement.closest("tr"));
  linkOf(rows[chosen < 0 ? 0 : chosen + move])?.focus();
});

for (const row of rows) {
  row.addEventListener("click", (event) => {
    if (!event.target.closest("a") && getSelection().isCollapsed) linkOf(row).click();
  });
}

for (const select of document.querySelectorAll("#filters select")) {
  select.addEventListener("change", () => select.form.requestSubmit());
}

// Coming back from an alert, go on from its row.
linkOf(rows.find((row) => `#${row.dataset.alert}` === location.hash))?.focus();
