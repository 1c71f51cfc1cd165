// The card with the answer.
import { $, count, create, drawBars, showWarnings, whole, write } from "./draw.js";
import { targetOf } from "./model.js";

const UNFAMILIAR = 0.05;
const MOST_LISTED = 200; // of a batch's answers
const Z95 = 1.96;

function percent(share) {
  if (share < 0.001) return "under 0.1%";
  return share > 0.999 ? "over 99.9%" : `${(100 * share).toFixed(1)}%`;
}

const figure = (number, digits) => String(+number.toPrecision(digits));

// A target may have any size, so the margin decides how many digits are worth showing.
function withMargin(value, margin) {
  if (!margin) return figure(value, 6);
  const decimals = 1 - Math.floor(Math.log10(margin));
  const digits = decimals + 1 + Math.floor(Math.log10(Math.abs(value)));
  const isPlain = decimals >= 0 && decimals <= 6;
  const shown = isPlain ? value.toFixed(decimals) : figure(value, Math.min(Math.max(digits, 1), 17));
  return `${shown} ± ${isPlain ? margin.toFixed(decimals) : figure(margin, 2)}`;
}

// The build records the surrogate's error alone. The kernel model's follows from the two R².
function modelError({ rmse, r2, kernel_r2: kernelR2 }, method) {
  const error = method === "kernel" ? rmse * Math.sqrt((1 - kernelR2) / (1 - r2)) : rmse;
  return Number.isFinite(error) ? error : null;
}

// Each of these gives a prediction's verdict, what that means, its bars, and what their margins are.
function ofClass({ label, probabilities, scores, standard_errors: errors, shots }, model) {
  const bars = model.labels.map((name) => {
    const [value, margin] = [scores[name], Z95 * (errors?.[name] ?? 0)];
    const text = value.toFixed(3) + (shots ? ` ± ${margin < 0.001 ? figure(margin, 1) : margin.toFixed(3)}` : "");
    return { name, value, margin, text, lead: name === label };
  });
  const meaning = `Its probability is ${percent(probabilities[label])}. The scores:`;
  return { verdict: `${targetOf(model) ?? "Label"}: ${label}`, meaning, bars };
}

function ofNovelty({ label, value, standard_error: error }) {
  const [margin, text] = [Z95 * error, withMargin(value, Z95 * error)];
  return {
    verdict: `An ${label}, ${value > 0 ? "like" : "unlike"} the training inputs`,
    meaning: "The decision value is positive for an inlier.",
    bars: [{ name: "value", value, margin, text, lead: true }],
  };
}

function ofRegression({ value, standard_error: noise }, model, method) {
  const [name, own] = [targetOf(model) ?? "Value", modelError(model.quality, method)];
  const margin = own === null ? Z95 * noise : Math.hypot(own, noise);
  const text = withMargin(value, margin);
  const answer = { verdict: `${name}: ${text}`, bars: [{ name, value, margin, text, lead: true }] };
  if (own === null) {
    const meaning = `The model's own error is unknown${noise ? ", and may be far larger than this shot noise" : ""}.`;
    return { ...answer, meaning };
  }
  const where = { "held-out": " on held-out samples", training: " on its own training samples" }[model.measured_on] ?? "";
  const meaning = `The model's typical error${where} was ${figure(own, 3)} (root mean square).` +
    (noise ? ` The ± includes this answer's shot noise, of ${figure(noise, 2)}.` : "");
  return { ...answer, meaning, margins: "" };
}

function explain(prediction, model, method) {
  const of = { regress: ofRegression, novelty: ofNovelty }[model.task] ?? ofClass;
  return { margins: "Error bars are 95% intervals of the shot noise.", ...of(prediction, model, method) };
}

function warningsOf({ warnings = [], familiarity, resolved, label }) {
  const unusual = "this input is unlike those that the model learned from, so the answer may be wrong";
  return [
    familiarity !== undefined && familiarity < UNFAMILIAR && unusual,
    resolved === false && label !== undefined && "shot noise could change this answer: draw more shots",
    ...warnings,
  ].filter(Boolean);
}

function showOne(prediction, model, method) {
  const { verdict, meaning, bars, margins } = explain(prediction, model, method);
  const { familiarity, circuits, total_shots: shots, backend, job_ids: jobs } = prediction;
  write("verdict", verdict);
  write("meaning", meaning);
  showWarnings($("warnings"), warningsOf(prediction));
  drawBars($("scores"), bars);
  write("familiarity", familiarity !== undefined &&
    `Familiarity: ${percent(familiarity)} of ordinary inputs look at least as unusual as this one.`);
  write(
    "scores-note",
    `${count(circuits, "circuit")}, ${shots ? `${count(shots, "shot")} in all.` : "exact, with no shot noise."}`,
    shots && margins,
    backend && `From ${backend}${jobs.length ? `, in ${count(jobs.length, "job")}: ${jobs.join(", ")}` : ""}.`,
  );
}

function showBatch(predictions, model, method) {
  const failed = predictions.filter(({ error }) => error).length;
  write("verdict", `A batch of ${count(predictions.length, "input")}${failed ? `, ${whole(failed)} of them invalid` : ""}`);
  $("batch").replaceChildren(...predictions.slice(0, MOST_LISTED).map((prediction) => {
    if (prediction.error) return create("li", { textContent: prediction.error, className: "failed" });
    const warnings = warningsOf(prediction).map((text) => create("small", { textContent: `Warning: ${text}.` }));
    const item = create("li", { textContent: explain(prediction, model, method).verdict });
    item.append(...warnings);
    return item;
  }));
  write("scores-note", predictions.length > MOST_LISTED && `These are the first ${MOST_LISTED}: eqs predict lists all.`);
}

// `asked` holds the model's description, the method, and what the input was.
export function showAnswer(answer, { model, method, what }) {
  clearAnswer("");
  const how = method === "kernel" ? "kernel model" : "surrogate";
  write("origin", `From the ${how} of ${answer.model}, version ${answer.version}, for ${what}.`);
  if (answer.predictions) showBatch(answer.predictions, model, method);
  else showOne(answer, model, method);
}

export function clearAnswer(status = "None yet. Give an input, and press Predict.") {
  for (const part of [$("origin"), ...$("result").children]) part.replaceChildren();
  $("answer").classList.remove("stale");
  write("status", status);
}

// An answer that is on show stays in its place, faded, so that the page does not jump.
export function fadeAnswer(status) {
  $("answer").classList.add("stale");
  write("status", status);
}

export function markStale() {
  if ($("origin").textContent) fadeAnswer("The input or an option has changed since. Press Predict again.");
}
