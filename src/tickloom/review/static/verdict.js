// The form of a verdict. It says "Saved" only when the server has the verdict on its disk.

import { shortcutOf } from "./keys.js";
import { request, tell } from "./request.js";

const KEYS = { c: "confirm", d: "dismiss", e: "escalate" };
const form = document.getElementById("verdict");
const buttons = [...form.querySelectorAll("button")];
const { note, reviewer } = form.elements;
const saved = document.getElementById("saved");
const error = document.getElementById("verdict-error");

reviewer.value = localStorage.getItem("reviewer") ?? reviewer.value;

function choose(chosen) {
  for (const button of buttons) button.classList.toggle("chosen", button === chosen);
}

document.addEventListener("keydown", (event) => {
  const id = KEYS[shortcutOf(event)];
  if (!id) return;
  event.preventDefault();
  choose(document.getElementById(id));
  note.focus();
});

// Enter must never press the form's first button, as browsers would have it.
form.addEventListener("keydown", (event) => {
  if (event.key === "Escape") choose(null);
  if (event.key !== "Enter" || event.isComposing || event.target.matches("button")) return;
  const chosen = form.querySelector(".chosen");
  if (event.target === note && (event.shiftKey || !chosen)) return;
  event.preventDefault();
  chosen?.click();
});
document.getElementById("orders")?.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target.matches("input")) event.preventDefault();
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const verdict = event.submitter.value;
  const orders = verdict === "confirmed" && "order" in form.elements ? new FormData(form).getAll("order") : null;
  const body = JSON.stringify({
    verdict,
    note: note.value,
    reviewer: reviewer.value,
    order_ids: orders,
    case: form.dataset.case,
  });
  for (const button of buttons) button.disabled = true;
  tell(saved, "Saving…");
  tell(error, null);
  try {
    await request(form.dataset.address, { method: "POST", headers: { "Content-Type": "application/json" }, body });
    localStorage.setItem("reviewer", reviewer.value);
    note.value = "";
    choose(null);
    document.activeElement.blur();
    await showHistory().catch(() => {});
    tell(saved, `Saved: ${verdict}.${orders?.length === 0 ? " No order is ticked, so it gives the forecast no label." : ""}`);
  } catch (failure) {
    tell(saved, null);
    tell(error, `Not saved. ${failure.message}`);
  }
  for (const button of buttons) button.disabled = false;
});

/** Take the state and the verdicts from a fresh page. The links to the next alerts stay as they were. */
async function showHistory() {
  const fresh = new DOMParser().parseFromString(await (await fetch(location.href)).text(), "text/html");
  for (const id of ["state", "history"]) {
    document.getElementById(id).replaceChildren(...fresh.getElementById(id).childNodes);
  }
}
