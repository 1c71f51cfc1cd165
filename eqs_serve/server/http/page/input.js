// The three inputs: the form's fields, a pasted row and a circuit. The one edited or clicked last is sent.
import { $, count, whole, write } from "./draw.js";
import { columnsOf, createField, readFields, titleOf } from "./rows.js";
import { parse } from "./server.js";

const MOST_SHOWN = 2 ** 20; // bytes of a file
const TABLE = /\.(csv|tsv|tab|arff|xlsx?|ods|parquet|feather|npz)(\.gz)?$/i;
const typed = new Map(); // for each list of columns, what was typed into their fields, by name
let recent = ["row", "qasm", "fields"];
let shown = null; // the model that the inputs are laid out for
let opened = null; // {file, isShown}. It is sent as it is, so that the server undoes gzip and UTF-16.

const namesOf = (model) => (model?.features ? columnsOf(model.features).map(({ name }) => name) : []);
const source = () => (shown?.features ? recent.find((id) => id === "fields" || $(id).value.trim()) : "qasm");

function typedCells() {
  const key = JSON.stringify(namesOf(shown));
  if (!typed.has(key)) typed.set(key, new Map());
  return typed.get(key);
}

function dimOthers() {
  for (const id of recent) $(id).closest(".input").classList.toggle("idle", id !== source());
}

// Tells whether that changes which input is sent.
export function prefer(id) {
  const before = source();
  recent = [id, ...recent.filter((other) => other !== id)];
  dimOthers();
  return source() !== before;
}

export function noteEdit(id) {
  prefer(id);
  if (id === "qasm") opened = null;
  markLine("");
}

export function noteCell({ dataset: { column }, value }) {
  if (typedCells().get(column) === value) return;
  typedCells().set(column, value);
  noteEdit("fields");
}

function drawFields() {
  const [columns, cells] = [columnsOf(shown.features), typedCells()];
  $("cells").replaceChildren();
  for (const column of columns.filter(({ used }) => used)) {
    $("cells").append(createField(column, cells.get(column.name)));
  }
  const unused = columns.filter(({ used }) => !used).map(({ name }) => titleOf(name));
  write("unused", unused.length && `Without influence on the answer: ${unused.join(", ")}`);
}

// All that was typed stays. What cannot fit the next model only gives way to the form's fields.
export function layOut(model) {
  const [before, { features }] = [shown, model];
  shown = model;
  const demote = (id) => $(id).value && (recent = [...recent.filter((other) => other !== id), id]);
  if (before && features && before.declared_qubits !== model.declared_qubits) demote("qasm");
  if (before && features && String(namesOf(before)) !== String(namesOf(model))) demote("row");
  dimOthers();
  if (before && JSON.stringify(before.features) === JSON.stringify(features)) return;
  $("row-field").hidden = !features;
  $("typical").hidden = !features?.columns;
  $("qasm").rows = features ? 3 : 12;
  write("qasm-title", features ? "Or a" : "A", "circuit in OpenQASM 2 or 3");
  if (!features) return $("cells").replaceChildren();
  drawFields();
  write("fields-title", features.columns
    ? "A row, typical to begin with. Leave a field empty for a missing cell."
    : "A row of numbers");
  write("row-title", `Or a whole row of ${count(features.count, "cell")}`);
}

export function useTypicalRow() {
  typedCells().clear();
  drawFields();
  noteEdit("fields");
}

export function useRandomCircuit() {
  const width = shown?.declared_qubits ?? 1;
  const qubits = shown?.active_qubits ?? [...Array(width).keys()];
  const lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', `qreg q[${width}];`];
  for (const q of qubits) lines.push(`ry(${(Math.random() * Math.PI).toFixed(3)}) q[${q}];`);
  for (let i = 1; i < qubits.length; i++) lines.push(`cx q[${qubits[i - 1]}], q[${qubits[i]}];`);
  $("qasm").value = lines.join("\n");
  noteEdit("qasm");
}

async function bytesOf(file, complaint) {
  try {
    return new Uint8Array(await file.arrayBuffer());
  } catch {
    throw new Error(`${file.name} ${complaint}`);
  }
}

// Gives null for a file that is binary, or too long for a box.
async function textOf(file) {
  if (file.size > MOST_SHOWN) return null;
  const bytes = await bytesOf(file, "cannot be read. Is it a folder?");
  const text = new TextDecoder({ 255: "utf-16le", 254: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
  return text.includes("\0") ? null : text;
}

export async function useFile(file) {
  const text = await textOf(file);
  if (!TABLE.test(file.name)) {
    $("qasm").value = text ?? `// ${file.name}, ${whole(file.size)} bytes`;
    noteEdit("qasm");
    opened = { file, isShown: text !== null };
    return;
  }
  if (!shown?.features) throw new Error(`${file.name} is a table, and this model takes only circuits in OpenQASM.`);
  if (text === null || text.trim().split(/\r\n?|\n/).length > 2) {
    const advice = `Paste one of its rows, or answer all with: eqs predict models/${shown.name} ${file.name}`;
    throw new Error(`${file.name} is a whole table, and this page takes one row at a time. ${advice}`);
  }
  $("row").value = text;
  noteEdit("row");
}

// Gives the request's body, what it is in words, and the method if the body names its own.
export async function readInput() {
  const text = $("qasm").value;
  if (source() === "row") return { body: JSON.stringify({ row: $("row").value }), what: "the pasted row" };
  if (source() === "fields") {
    const features = readFields($("cells"), columnsOf(shown.features));
    return { body: JSON.stringify({ features }), what: "the form's row" };
  }
  const json = parse(text);
  if (opened) {
    // A browser may not read a file again once it has changed.
    const { file } = opened;
    const body = await bytesOf(file, "has changed on disk. Open it again to send the new text.");
    return { body, what: file.name, method: json?.method };
  }
  if (!text.trim()) throw new Error("There is no circuit yet: paste one, open a file, or try a random one.");
  return { body: text, what: json ? "the JSON" : "the circuit", method: json?.method };
}

// Shows, in the circuit's box, the line that an error's message names.
export function markLine(message) {
  const [box, number] = [$("qasm"), +/^line (\d+):/.exec(message)?.[1]];
  const lines = number ? box.value.split("\n") : [];
  const isMarked = number <= lines.length && source() === "qasm" && opened?.isShown !== false && !parse(box.value);
  box.setAttribute("aria-invalid", isMarked);
  if (!isMarked) return;
  const start = lines.slice(0, number - 1).reduce((sum, line) => sum + line.length + 1, 0);
  box.style.setProperty("--wrong-line", number);
  box.setSelectionRange(start, start + lines[number - 1].length);
  // On a touch screen, the focus would bring up a keyboard over the message.
  if (!matchMedia("(pointer: coarse)").matches) box.focus({ preventScroll: true });
  const height = parseFloat(getComputedStyle(box).lineHeight);
  box.scrollTo(0, number * height - box.clientHeight / 2);
  box.scrollIntoView({ block: "nearest" });
}
