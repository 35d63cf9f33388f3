/** Call the server's API. Any failure throws an error whose message is meant for the reader. */
export async function request(address, options) {
  const answer = await fetch(address, options).catch(() => {
    throw new Error("The server does not answer. Is tickloom review still running?");
  });
  if (answer.status === 401) throw new Error("The token is no longer accepted. Load the page again.");
  const content = await answer.json().catch(() => ({ error: `The server answered ${answer.status}.` }));
  if (!answer.ok) throw new Error(content.error);
  return content;
}

/** Show a message in an element, or hide the element if there is none. */
export function tell(element, message) {
  element.textContent = message ?? "";
  element.hidden = !message;
}
