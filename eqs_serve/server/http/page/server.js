// Requests to the server. Each failure becomes an error that a person can act on.
import { $ } from "./draw.js";

export const pathOf = ({ name, version }) => `v1/models/${encodeURIComponent(name)}/versions/${version}`;

export async function fetchBody(path, options = {}) {
  const key = String.fromCharCode(...new TextEncoder().encode($("key").value.trim()));
  let response, body;
  try {
    response = await fetch(path, { ...options, headers: key ? { "X-API-Key": key } : {} });
    body = await response.blob();
  } catch {
    throw new Error("The server cannot be reached. Is it still running?");
  }
  if (response.ok) return body;
  if (response.status === 401) {
    $("key-field").hidden = false;
    throw new Error(key ? "The server does not accept this API key." : "This server needs an API key: enter one above.");
  }
  const message = parse(await body.text())?.error;
  if (typeof message === "string") throw new Error(message);
  const cause = response.status === 413 ? "The input is too large for it." : "The server may be stopped or restarting.";
  throw new Error(`A proxy in front of the server answered with status ${response.status}. ${cause}`);
}

export async function call(path, options) {
  const answer = parse(await (await fetchBody(path, options)).text());
  if (answer?.models || answer?.model) return answer;
  throw new Error("Something other than eqs-serve answered, such as a login page. Try reloading.");
}

export function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
