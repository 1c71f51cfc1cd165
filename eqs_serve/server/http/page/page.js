// Text from a model or a request only ever goes into textContent or a form's value.
import { columnsOf, create, createField, readFields, titleOf } from "./rows.js";

const $ = (id) => document.getElementById(id);
const whole = (number) => Math.round(number).toLocaleString("en");
const ACCURACIES = { surrogate: "surrogate", kernel: "kernel", rbf: "RBF SVM", constant: "constant" };
const KINDS = {
  plain: "The share of right answers",
  balanced: "The mean over the labels of each one's share of right answers",
  weighted: "The share of right answers, with the build's weight for each label",
};
const FITS = { r2: "surrogate", kernel_r2: "kernel", rbf_r2: "RBF SVM" };
const ANSWERS = { regress: "predicts a number", novelty: "tells inliers from outliers" };
let models = [];
let shownFeatures; // as JSON, so that polling leaves the form as the user filled it in
let file = null; // sent as it is, so that the server undoes gzip and UTF-16

const chosen = () => models.find((model) => model.name === $("model").value);

async function call(path, options = {}) {
  const headers = $("key").value ? { "X-API-Key": $("key").value } : {};
  const response = await fetch(path, { ...options, headers });
  if (response.status === 401) $("key-field").hidden = false;
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function showError(message, source = "") {
  Object.assign($("error"), { textContent: message, hidden: !message });
  $("error").dataset.source = source;
}

function shape(parent, name, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  parent.append(element);
  return element;
}

// Each row is {name, value, text, margin?, lead?}.
function drawBars(table, rows) {
  const low = Math.min(0, ...rows.map((row) => row.value - (row.margin ?? 0)));
  const high = Math.max(0, ...rows.map((row) => row.value + (row.margin ?? 0)));
  const percent = (length) => `${(100 * length) / (high - low || 1)}%`;
  const at = (value) => percent(value - low);
  table.replaceChildren();
  for (const { name, value, text, margin, lead } of rows) {
    const row = table.insertRow();
    row.className = lead ? "lead" : "";
    row.append(create("th", { scope: "row", textContent: name }));
    const svg = shape(row.insertCell(), "svg", { "aria-hidden": true });
    shape(svg, "line", { class: "axis", x1: at(0), x2: at(0), y1: 0, y2: 22 });
    const width = percent(Math.abs(value));
    shape(svg, "rect", { class: "bar", x: at(Math.min(value, 0)), width, y: 4, height: 14 });
    if (margin) {
      const [x1, x2] = [at(value - margin), at(value + margin)];
      shape(svg, "line", { class: "whisker", x1, x2, y1: 11, y2: 11 });
      for (const x of [x1, x2]) shape(svg, "line", { class: "whisker", x1: x, x2: x, y1: 7, y2: 15 });
    }
    row.insertCell().textContent = text;
  }
}

function setOptions(select, names) {
  if (String([...select.options].map((option) => option.value)) === String(names)) return;
  const before = select.value;
  select.replaceChildren(...names.map((name) => new Option(name, name)));
  if (names.includes(before)) select.value = before;
}

function showWarnings(list, warnings) {
  const texts = warnings.map((text) => `Warning: ${text}.`);
  if (list.textContent === texts.join("")) return; // A selection outlasts the polling.
  list.replaceChildren(...texts.map((textContent) => create("li", { textContent })));
}

function showFeatures(features) {
  shownFeatures = JSON.stringify(features);
  $("row-field").hidden = !features;
  $("typical").hidden = !features?.columns;
  $("qasm").rows = features ? 3 : 14;
  $("qasm-title").textContent = `${features ? "Or a circuit in " : ""}OpenQASM 2 or 3`;
  const columns = features ? columnsOf(features) : [];
  $("cells").replaceChildren();
  for (const column of columns) if (column.used) $("cells").append(createField(column));
  if (!features) return;
  const unused = columns.filter(({ used }) => !used).map(({ name }) => titleOf(name));
  $("fields-title").textContent = features.columns
    ? "A row, typical to begin with. Leave a field empty for a missing cell."
    : "A row of numbers";
  $("unused").textContent = unused.length ? `Without influence on the answer: ${unused.join(", ")}` : "";
  $("row-title").textContent = `Or a whole row of ${features.count} cells (${features.encoder} encoder)`;
}

function showAccuracy({ accuracy, agreement, verified, warnings, features }) {
  $("quality").hidden = !accuracy && !verified && !warnings.length;
  $("verified").textContent = !verified ? "" : `What its import checked: ${verified.replace(/\.$/, "")}.` +
    (agreement === null ? "" : `\nThe surrogate's agreement with the original: ${agreement.toFixed(3)}`);
  showWarnings($("build-warnings"), warnings);
  const measured = Object.entries(ACCURACIES).filter(([key]) => accuracy?.[key] != null);
  drawBars($("accuracy"), measured.map(([key, name]) => (
    { name, value: accuracy[key], text: accuracy[key].toFixed(3), lead: key === "surrogate" }
  )));
  $("accuracy-title").textContent = `At the build${accuracy ? `: ${accuracy.kind} accuracy` : ""}`;
  const samples = [accuracy?.samples && whole(accuracy.samples), accuracy?.on, features ? "rows" : "circuits"];
  $("accuracy-note").textContent = !accuracy ? "" :
    `${KINDS[accuracy.kind] ?? "Measured"}, on ${samples.filter(Boolean).join(" ")}.` +
    (accuracy.constant == null ? "" : " The constant always answers the commonest label.");
}

// Follows showAccuracy, for the models that answer with a value.
function showQuality({ quality }) {
  if (quality.r2 != null) {
    drawBars($("accuracy"), Object.entries(FITS).filter(([key]) => key in quality).map(([key, name]) => (
      { name, value: quality[key], text: quality[key].toFixed(3), lead: key === "r2" }
    )));
    $("accuracy-title").textContent = "At the build: R²";
    $("accuracy-note").textContent = "The share of the target's variance that a model explains.";
  } else if (quality.false_alarms != null) {
    const share = +(100 * quality.false_alarms).toPrecision(3);
    $("accuracy-note").textContent = `The threshold is set to call ${share}% of normal inputs outliers.`;
  } else return;
  $("quality").hidden = false;
}

function showModel() {
  const model = chosen();
  if (!model) {
    $("about").textContent = "No model is loaded.";
    return;
  }
  $("about").textContent =
    `Version ${model.version}, ${model.qubits} qubits, ${ANSWERS[model.task] ?? `${model.labels.length} labels`}` +
    (model.readout === "local" ? ". Its readout is local: it follows its kernel model only on inputs like the training ones." : "");
  if (JSON.stringify(model.features) !== shownFeatures) showFeatures(model.features);
  showAccuracy(model);
  showQuality(model);
  $("shots").placeholder = model.default_shots;
  setOptions($("method"), model.methods);
  const rows = (values) => Object.entries(values).map(([name, value]) => (
    { name, value, text: value < 10 ? String(+value.toPrecision(2)) : whole(value), lead: name === "surrogate" }
  ));
  const [rates, isEstimate] = [model.simulator_throughput, model.kernel_throughput_is_estimate];
  const marked = (row) => (isEstimate && row.name === "kernel" ? { ...row, name: "kernel (estimate)" } : row);
  drawBars($("throughput"), rows(rates).map(marked));
  const ratio = model.device ? `The surrogate runs on ${model.device}.` : rates.kernel
    ? `The surrogate has ${isEstimate ? "an estimated " : ""}${(rates.surrogate / rates.kernel).toFixed(2)} times the kernel's throughput.`
    : "The kernel model has not been timed yet.";
  const standIn = " A stand-in of the kernel model's size was timed: build with --baseline to measure the real one.";
  $("throughput-note").textContent = `${ratio} One core, without HTTP, measured as the server runs.` +
    (isEstimate ? standIn : "");
  drawBars($("circuits"), rows({ surrogate: model.circuits, kernel: model.kernel_circuits }));
  drawBars($("total-shots"), rows({ surrogate: model.total_shots, kernel: model.kernel_total_shots }));
}

function showLabel(answer, labels) {
  const probability = (100 * answer.probabilities[answer.label]).toFixed(1);
  const doubt = answer.resolved === false ? " Shot noise could change the winner: draw more shots." : "";
  $("verdict").textContent = `Label ${answer.label}, with probability ${probability}%.${doubt}`;
  drawBars($("scores"), labels.map((name) => {
    const [value, margin] = [answer.scores[name], 1.96 * (answer.standard_errors?.[name] ?? 0)];
    const text = value.toFixed(3) + (answer.shots ? ` ± ${margin < 0.001 ? +margin.toPrecision(1) : margin.toFixed(3)}` : "");
    return { name, value, margin, text, lead: name === answer.label };
  }));
}

// A target may have any size, so the error decides how many digits are worth showing.
function showValue({ label, value, standard_error: error, resolved }) {
  const margin = 1.96 * error;
  const digits = margin ? 2 + Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(margin)) : 6;
  const shown = +value.toPrecision(Math.min(Math.max(digits, 1), 17));
  const text = shown + (margin ? ` ± ${+margin.toPrecision(2)}` : "");
  const doubt = resolved === false ? " Shot noise could change that: draw more shots." : "";
  $("verdict").textContent = label ? `An ${label}, with decision value ${text}.${doubt}` : `Value ${text}.`;
  drawBars($("scores"), [{ name: "value", value, margin, text, lead: true }]);
}

function showAnswer(answer, labels) {
  if ("value" in answer) showValue(answer);
  else showLabel(answer, labels);
  showWarnings($("warnings"), answer.warnings ?? []);
  $("scores-note").textContent = `Circuits: ${whole(answer.circuits)}. ` + (answer.shots
    ? `Shots in all: ${whole(answer.total_shots)}. Error bars are 95% intervals of the shot noise.`
    : "Exact probabilities, with no shot noise.");
}

function clearAnswer() {
  for (const id of ["verdict", "warnings", "scores", "scores-note"]) $(id).replaceChildren();
}

// Only one of the form's fields, the pasted row and the circuit counts: the one edited last.
function use(input) {
  file = null;
  for (const id of ["row", "qasm"]) if (id !== input) $(id).value = "";
  $("fields").classList.toggle("idle", input !== "fields");
}

function requestBody({ features }) {
  const [row, circuit] = [$("row").value, file ?? $("qasm").value];
  if (!features || (circuit && !row.trim())) return circuit;
  return JSON.stringify(row.trim() ? { row } : { features: readFields($("cells"), columnsOf(features)) });
}

async function refresh() {
  try {
    ({ models } = await call("v1/models"));
    if ($("error").dataset.source === "refresh") showError("");
    setOptions($("model"), models.map((model) => model.name));
    showModel();
  } catch (error) {
    showError(error.message, "refresh");
  }
}

async function predict() {
  const model = chosen();
  if (!model) return;
  const query = new URLSearchParams({ method: $("method").value });
  if ($("shots").value) query.set("shots", $("shots").valueAsNumber);
  $("predict").disabled = true;
  try {
    const path = `v1/models/${encodeURIComponent(model.name)}/versions/${model.version}/predict`;
    const body = requestBody(model);
    showAnswer(await call(`${path}?${query}`, { method: "POST", body }), model.labels);
    showError("");
  } catch (error) {
    clearAnswer();
    showError(error.message);
  }
  $("predict").disabled = false;
  await refresh();
}

// On a device each prediction is a paid job, so only the Predict button starts one.
async function tryOut() {
  if (!chosen()?.device) await predict();
}

async function take(dropped) {
  if (!dropped) return;
  use("qasm");
  file = dropped;
  const text = file.size < 2 ** 20 ? await file.text() : "\0";
  $("qasm").value = text.includes("\0") ? `// ${file.name}, ${whole(file.size)} bytes` : text;
  await tryOut();
}

function randomCircuit(model) {
  const width = model?.declared_qubits ?? 1;
  const qubits = model?.active_qubits ?? [...Array(width).keys()];
  const lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', `qreg q[${width}];`];
  for (const q of qubits) lines.push(`ry(${(Math.random() * Math.PI).toFixed(3)}) q[${q}];`);
  for (let i = 1; i < qubits.length; i++) lines.push(`cx q[${qubits[i - 1]}], q[${qubits[i]}];`);
  return lines.join("\n");
}

$("form").addEventListener("submit", (event) => {
  event.preventDefault();
  predict();
});
$("example").addEventListener("click", () => {
  use("qasm");
  $("qasm").value = randomCircuit(chosen());
  tryOut();
});
$("typical").addEventListener("click", () => {
  showFeatures(chosen().features);
  use("fields");
  tryOut();
});
for (const id of ["fields", "row", "qasm"]) {
  $(id).addEventListener("input", () => use($(id).value === "" ? "fields" : id));
}
$("file").addEventListener("change", () => take($("file").files[0]));
$("model").addEventListener("change", () => {
  clearAnswer();
  showError("");
  if (chosen().features) use("fields");
  showModel();
});
$("key").addEventListener("change", refresh);
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop") take(event.dataTransfer.files[0]);
  });
}
refresh();
setInterval(() => document.hidden || refresh(), 2000);
