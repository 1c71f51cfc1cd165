// What every part of the page draws with. Users' text only ever goes into textContent or a field's value.
export const $ = (id) => document.getElementById(id);
export const create = (tag, properties) => Object.assign(document.createElement(tag), properties);
export const whole = (number) => Math.round(number).toLocaleString("en");
export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

// The page polls, and writing the same text again would undo the reader's selection.
export function write(id, ...sentences) {
  const text = sentences.filter(Boolean).join(" ");
  if ($(id).textContent !== text) $(id).textContent = text;
}

export function showWarnings(list, warnings) {
  const texts = warnings.map((text) => `Warning: ${text}.`);
  if (list.textContent === texts.join("")) return;
  list.replaceChildren(...texts.map((textContent) => create("li", { textContent })));
}

function shape(parent, name, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  parent.append(element);
  return element;
}

// Each row is {name, value, text, margin?, lead?}.
export function drawBars(table, rows) {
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

export function setOptions(select, names) {
  if (String([...select.options].map((option) => option.value)) === String(names)) return;
  const before = select.value;
  select.replaceChildren(...names.map((name) => new Option(name, name)));
  if (names.includes(before)) select.value = before;
}
