// What each of the user's actions does.
import { clearAnswer, fadeAnswer, markStale, showAnswer } from "./answer.js";
import { $, create, setOptions } from "./draw.js";
import { layOut, markLine, noteCell, noteEdit, prefer, readInput, useFile, useRandomCircuit, useTypicalRow } from "./input.js";
import { showModel } from "./model.js";
import { call, fetchBody, pathOf } from "./server.js";

const POLL_MILLISECONDS = 2000;
let models = [];
let pending = null; // the controller of the one request whose answer is wanted
let edits = 0;
let isOffline = false; // The error on show is that of polling, and goes once that works again.

const chosen = () => models.find((model) => model.name === $("model").value);
const reveal = (id) => $(id).scrollIntoView({ block: "nearest" });

function showError(message) {
  isOffline = false;
  Object.assign($("error"), { textContent: message, hidden: !message });
}

function fail({ message }) {
  clearAnswer();
  showError(message);
  markLine(message);
  reveal("error");
}

// Leaving a request also makes the server cancel its job on a device.
function callOff() {
  pending?.abort();
  pending = null;
  $("predict").disabled = false;
  showError("");
  markLine("");
}

function startOver() {
  callOff();
  clearAnswer();
}

function showChosen() {
  showModel(chosen());
  if (chosen()) layOut(chosen());
}

async function refresh() {
  try {
    ({ models } = await call("v1/models"));
  } catch (error) {
    if (error.message !== $("error").textContent) showError(error.message);
    isOffline = true;
    return;
  }
  if (isOffline) showError("");
  const before = $("model").value;
  setOptions($("model"), models.map((model) => model.name));
  if (before && before !== $("model").value) startOver();
  showChosen();
}

async function poll() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(poll, POLL_MILLISECONDS);
  }
}

async function predict() {
  const model = chosen();
  if (!model) return;
  callOff();
  const [request, editsBefore, method] = [new AbortController(), edits, $("method").value];
  const query = new URLSearchParams({ method });
  if ($("shots").value) query.set("shots", $("shots").valueAsNumber);
  pending = request;
  $("predict").disabled = true;
  fadeAnswer(model.device && method !== "kernel" ? `Waiting for ${model.device}…` : "Predicting…");
  try {
    const { body, ...input } = await readInput();
    const answer = await call(`${pathOf(model)}/predict?${query}`, { method: "POST", body, signal: request.signal });
    if (pending !== request) return;
    showAnswer(answer, { model, what: input.what, method: input.method ?? method });
    if (edits !== editsBefore) markStale();
    reveal("answer");
  } catch (error) {
    if (pending !== request) return;
    fail(error);
  }
  pending = null;
  $("predict").disabled = false;
  await refresh();
}

function noteChange() {
  edits += 1;
  if (!pending) markStale();
}

// On a device each prediction is a paid job, so only the Predict button starts one.
async function tryOut(fill) {
  try {
    await fill();
  } catch (error) {
    // A job that is running keeps its place in the answer's card.
    return pending ? showError(error.message) : fail(error);
  }
  showError("");
  noteChange();
  if (!chosen()?.device) await predict();
}

// A link cannot carry the API key, so with one the report is fetched and saved.
async function saveReport(event) {
  if (!$("key").value) return;
  event.preventDefault();
  const download = `${chosen().name}-${chosen().version}-report.html`;
  try {
    const href = URL.createObjectURL(new Blob([await fetchBody($("report").href)], { type: "application/octet-stream" }));
    create("a", { href, download }).click();
  } catch (error) {
    showError(error.message);
  }
}

$("form").addEventListener("submit", (event) => {
  event.preventDefault();
  predict();
});
$("form").addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
  if (key === "Enter" && (ctrlKey || metaKey)) $("predict").click();
});
$("example").addEventListener("click", () => tryOut(useRandomCircuit));
$("typical").addEventListener("click", () => tryOut(useTypicalRow));
for (const type of ["input", "change"]) {
  $("fields").addEventListener(type, ({ target }) => noteCell(target));
}
for (const id of ["row", "qasm"]) $(id).addEventListener("input", () => noteEdit(id));
for (const id of ["fields", "row", "qasm", "options"]) $(id).addEventListener("input", noteChange);
for (const id of ["fields", "row", "qasm"]) $(id).addEventListener("click", () => prefer(id) && noteChange());
$("file").addEventListener("change", () => {
  const [file] = $("file").files;
  $("file").value = ""; // Otherwise choosing the same file again would be no change.
  if (file) tryOut(() => useFile(file));
});
$("model").addEventListener("change", () => {
  startOver();
  showChosen();
});
$("key").addEventListener("change", refresh);
$("key").addEventListener("keydown", (event) => {
  if (event.key !== "Enter") return;
  event.preventDefault(); // Entering a key must not start a job.
  refresh();
});
$("report").addEventListener("click", saveReport);
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    const [file] = event.dataTransfer.files;
    if (type === "drop" && file) tryOut(() => useFile(file));
  });
}
clearAnswer();
poll();
