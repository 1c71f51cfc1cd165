// A table's row, from a form with a field for each column.
import { create } from "./draw.js";

export const titleOf = (name) => (/^\d+$/.test(name) ? `column ${name}` : name);
const brief = (number) => String(+number.toPrecision(6));
const dateOf = (days) => new Date(Math.round(days * 86400) * 1000).toISOString()
  .replace(/^1970-01-01T|(T00:00:00)?\.000Z$/g, "").replace("T", " ");

// A bundle without a record of its columns takes numbers only.
export const columnsOf = ({ columns, names, count }) => columns ?? Array.from(
  { length: count }, (_, index) => ({ name: names?.[index] ?? String(index + 1), used: true })
);

// The field starts with what was `typed` into one like it, or else the typical value. Empty means missing.
export function createField({ name, kind, categories, range, typical }, typed) {
  const isDate = kind === "date";
  const label = create("label", { textContent: titleOf(name) });
  const control = categories
    ? create("select")
    : create("input", { type: isDate ? "text" : "number", step: "any", placeholder: range ? "missing" : "" });
  if (categories) {
    for (const category of categories) control.append(new Option(category, category));
    control.append(new Option("(missing)", ""));
  }
  if (range) label.append(create("small", { textContent: range.map(isDate ? dateOf : brief).join(" to ") }));
  if (isDate) control.value = dateOf(typical);
  else control.value = typeof typical === "number" ? +typical.toPrecision(15) : typical ?? "";
  if (typed !== undefined && (!categories || ["", ...categories].includes(typed))) control.value = typed;
  control.dataset.column = name;
  label.append(control);
  return label;
}

export function readFields(parent, columns) {
  const controls = parent.querySelectorAll("input, select").values();
  return columns.map(({ used, kind, categories }) => {
    const value = used ? controls.next().value.value : "";
    return value === "" ? null : categories || kind === "date" ? value : +value;
  });
}
