// A key presses the link or button, or enters the field, that lists it in `data-key`.

/** Name a key press, or return null for one that belongs to a field or to the browser. */
export function shortcutOf(event) {
  const isTyping = event.target.matches("textarea, select, input:not([type=checkbox])");
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return null;
  return event.shiftKey && event.key.startsWith("Arrow") ? `Shift+${event.key}` : event.key;
}

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") event.target.blur();
  const key = shortcutOf(event);
  const target = [...document.querySelectorAll("[data-key]")].find((each) => each.dataset.key.split(" ").includes(key));
  if (!target) return;
  event.preventDefault();
  if (target.matches("input")) target.focus();
  else target.click();
});
