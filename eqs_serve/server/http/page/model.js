// What is known of the chosen model before any prediction: its kind, its quality and its costs.
import { $, count, drawBars, setOptions, showWarnings, whole, write } from "./draw.js";
import { titleOf } from "./rows.js";
import { pathOf } from "./server.js";

const ACCURACIES = { surrogate: "surrogate", kernel: "kernel", rbf: "RBF SVM", constant: "constant" };
const FITS = { r2: "surrogate", kernel_r2: "kernel", rbf_r2: "RBF SVM" };
const KINDS = {
  plain: "The share of right answers",
  balanced: "The mean over the labels of each one's share of right answers",
  weighted: "The share of right answers, with the build's weight for each label",
};

export const targetOf = ({ features }) => (features?.target ? titleOf(features.target) : null);

export function showModel(model) {
  $("cost").hidden = $("quality").hidden = !model;
  $("report").hidden = !model?.has_report;
  if (!model) return write("about", "No model is loaded. One appears here as soon as it is published.");
  const target = targetOf(model);
  const purpose = {
    regress: `Predicts ${target ?? "a number"}`,
    novelty: "Tells inliers from outliers",
  }[model.task] ?? `Predicts ${target ? `${target}, ` : ""}one of ${model.labels.length} labels`;
  write(
    "about",
    `${purpose}. Version ${model.version}, ${count(model.qubits, "qubit")}.`,
    model.readout === "local" && "Its readout is local: it follows its kernel model only on inputs like the training ones.",
    model.device && `Each prediction of the surrogate is a job on ${model.device}.`,
  );
  $("report").href = `${pathOf(model)}/report`;
  $("exact").hidden = Boolean(model.device);
  $("shots").placeholder = model.default_shots;
  setOptions($("method"), model.methods);
  showQuality(model);
  showCosts(model);
}

// Gives the card's title, the figures with their names, and a note.
function qualityOf({ accuracy, quality, features, measured_on: on }) {
  const noun = features ? "rows" : "circuits";
  if (accuracy) {
    const samples = [accuracy.samples && whole(accuracy.samples), accuracy.on, noun].filter(Boolean).join(" ");
    const constant = accuracy.constant == null ? "" : " The constant always answers the commonest label.";
    const note = `${KINDS[accuracy.kind] ?? "Measured"}, on ${samples}.${constant}`;
    return [`At the build: ${accuracy.kind} accuracy`, accuracy, ACCURACIES, note];
  }
  if (quality.r2 != null) {
    const note = `The share of the target's variance that a model explains${on ? `, on ${on} ${noun}` : ""}.`;
    return ["At the build: R²", quality, FITS, note];
  }
  const share = +(100 * quality.false_alarms).toPrecision(3);
  return ["At the build", {}, {}, share >= 0 && `The threshold is set to call ${share}% of normal inputs outliers.`];
}

function showQuality(model) {
  const [{ agreement, verified, warnings }, [title, figures, names, note]] = [model, qualityOf(model)];
  $("quality").hidden = !note && !verified && !warnings.length;
  write("accuracy-title", title);
  drawBars($("accuracy"), Object.entries(names).filter(([key]) => figures[key] != null).map(([key, name]) => (
    { name, value: figures[key], text: figures[key].toFixed(3), lead: name === "surrogate" }
  )));
  write("accuracy-note", note);
  write("verified", verified && `What its import checked: ${verified.replace(/\.$/, "")}.` +
    (agreement === null ? "" : `\nThe surrogate's agreement with the original: ${agreement.toFixed(3)}`));
  showWarnings($("build-warnings"), warnings);
}

function showCosts(model) {
  const rows = (values) => Object.entries(values).map(([name, value]) => (
    { name, value, text: value < 10 ? String(+value.toPrecision(2)) : whole(value), lead: name === "surrogate" }
  ));
  drawBars($("circuits"), rows({ surrogate: model.circuits, kernel: model.kernel_circuits }));
  drawBars($("total-shots"), rows({ surrogate: model.total_shots, kernel: model.kernel_total_shots }));
  const [rates, isEstimate] = [model.simulator_throughput, model.kernel_throughput_is_estimate];
  const marked = (row) => (isEstimate && row.name === "kernel" ? { ...row, name: "kernel (estimate)" } : row);
  drawBars($("throughput"), rows(rates).map(marked));
  const ratio = rates.surrogate / rates.kernel;
  write(
    "throughput-note",
    model.device && `The surrogate runs on ${model.device}.`,
    ratio && `The surrogate has ${isEstimate ? "an estimated " : ""}${ratio.toFixed(2)} times the kernel's throughput.`,
    !rates.kernel && "The kernel model has not been timed yet.",
    "One core, without HTTP, measured as the server runs.",
    isEstimate && rates.kernel && "A stand-in of the kernel model's size was timed: build with --baseline to measure the real one.",
  );
}
