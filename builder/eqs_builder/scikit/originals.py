"""What a trained model computes from its kernel, read from the attributes that it offers."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Indices
from eqs_builder.scikit.classifier import labels_of
from eqs_builder.scikit.foreign_kernels import gamma_of
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.tasks import Classification, Novelty, Regression, Task
from eqs_serve.errors import InputError

_SUPPORTED = (
    "a kernel SVM such as QSVC, PegasosQSVC or SVC, a one-against-rest, one-against-one or "
    "output-code set of such, a QSVR, SVR, NuSVR, KernelRidge, QKRR or OneClassSVM, or a Pipeline "
    "or a search that holds one"
)
_NO_CLASSES = np.empty(0)


@dataclass(frozen=True, slots=True)
class Fitted:
    """One SVM, or several side by side. Of two classes, a positive decision is for the second."""

    decisions: KernelSvm
    classes: NDArray[Any]
    kernels: tuple[Any, ...]  # of each SVM: a function of two sets of inputs, or "precomputed"
    seen: Any  # what reached the kernel in training, where the model keeps that
    steps: tuple[Any, ...]  # the transformers before the kernel
    penalty: float
    slack: float | None  # how far its solver may miss a margin. None if it aims at no margin
    predict: Callable[[Any], Any]  # takes rows of the kernel if that is precomputed, or else X
    task: type[Task] = Classification  # Of the other two, `predict` gives values.
    matrix: Any = None  # the precomputed kernel of its training, where the model keeps that
    evaluate: Callable[[Any, Any], Any] | None = None  # runs a kernel that takes single rows


@dataclass(frozen=True, slots=True)
class Original:
    machine: Fitted
    svm: KernelSvm  # the scores that the machine's decisions make
    is_ordered: bool = True  # whether the machine has the samples in the order of X
    headings: list[Any] | None = None  # of the data frame that it was fitted on
    gamma: float | None = None  # if its kernel is the Gaussian projected one

    @property
    def kernel_title(self) -> str:
        return "fidelity" if self.gamma is None else f"projected kernel at γ = {self.gamma:g}"

    @property
    def kernel_titles(self) -> str:
        return "fidelities" if self.gamma is None else f"values of the {self.kernel_title}"

    @property
    def size(self) -> int:
        return len(self.svm.coefficients)

    @property
    def is_precomputed(self) -> bool:
        return not callable(self.machine.kernels[0])

    @property
    def task(self) -> Task:
        """In the original's own units, and with its own threshold."""
        if self.machine.task is Classification:
            return Classification(labels_of(self.machine.classes))
        return Regression() if self.machine.task is Regression else Novelty(false_alarms=None)


def read_original(model: Any, size: int = 0, gamma: float | None = None) -> Original:
    """`size` is the number of training samples, and `gamma` its kernel's, unless the model says."""
    steps, core = _unwrapped(model)
    if isinstance(core, Mapping | Sequence) and not isinstance(core, str | bytes):
        original = _collection(core, size)
    elif hasattr(core, "label_binarizer_"):
        if core.multilabel_:
            raise InputError(f"the {type(core).__name__} gives several labels a sample, not one")
        original = _scored(_side_by_side(core.estimators_, core.classes_, core.predict, size))
    elif hasattr(core, "code_book_"):
        original = _output_codes(core, size)
    elif hasattr(core, "pairwise_indices_"):
        original = _pairs(core)
    elif hasattr(core, "regressor_"):
        original = _in_target_units(core, size)
    else:
        original = _scored(_machine(core, size))
    if len(gammas := {*map(gamma_of, original.machine.kernels)}) > 1:
        raise InputError("the SVMs have different kernels")
    original = replace(original, gamma=gamma or gammas.pop())
    machine = replace(original.machine, steps=(*steps, *original.machine.steps))
    if steps and not original.is_precomputed:
        machine = replace(machine, predict=_answering(model, machine.task))
    first = machine.steps[0] if machine.steps else core
    headings = getattr(first, "feature_names_in_", None)
    if headings is None and not machine.steps:
        headings = getattr(machine.seen, "columns", None)
    if headings is None or (original.is_precomputed and not machine.steps):
        return replace(original, machine=machine)
    return replace(original, machine=machine, headings=list(headings))


def _unwrapped(model: Any) -> tuple[list[Any], Any]:
    """The transformers of any pipelines, and the model within them and within any searches."""
    steps = []
    while hasattr(model := getattr(model, "best_estimator_", model), "named_steps"):
        steps += [step for _, step in model.steps[:-1] if hasattr(step, "transform")]
        model = model.steps[-1][1]
    return steps, model


def _answering(model: Any, task: type[Task]) -> Any:
    return model.decision_function if task is Novelty else model.predict


def _scored(machine: Fitted) -> Original:
    svm = machine.decisions
    if machine.task is Novelty:  # Its margin, at 0, is moved to where a classifier has it.
        machine = replace(machine, decisions=svm.rescaled(1, 1))
    elif machine.task is Classification and len(svm.bias) == 1:
        svm = KernelSvm(svm.coefficients * [-1, 1], svm.bias * [-1, 1])
    return Original(machine, svm)


def _in_target_units(model: Any, size: int) -> Original:
    """A regressor that was fitted to a transformed target."""
    inner, probes = read_original(model.regressor_, size), np.array([0, 1, -2.5, 0.3, 4])
    with warnings.catch_warnings(action="ignore"):
        values = np.ravel(model.transformer_.inverse_transform(probes[:, None]))
    shift, factor = values[0], values[1] - values[0]
    if not np.allclose(values - shift, factor * probes, rtol=1e-6, atol=1e-12 * abs(shift)):
        raise InputError(
            f"the {type(model).__name__} bends its target, and a bundle can only scale and shift "
            "it: import its regressor_, and transform the answers yourself"
        )
    svm = inner.svm.rescaled(factor, shift)
    return Original(replace(inner.machine, decisions=svm, predict=model.predict), svm)


def _collection(members: Any, size: int) -> Original:
    by_class = dict(members) if isinstance(members, Mapping) else dict(enumerate(members))
    if len(by_class) < 2:
        raise InputError("give two or more SVMs, each fitted on one class against the rest")
    classes = np.array(list(by_class))

    def predict(inputs: Any) -> Any:
        signs = [-1 if _is_pegasos(_unwrapped(member)[1]) else 1 for member in by_class.values()]
        decisions = np.column_stack([m.decision_function(inputs) for m in by_class.values()])
        return classes[(decisions * signs).argmax(axis=1)]

    return _scored(_side_by_side(list(by_class.values()), classes, predict, size))


def _output_codes(model: Any, size: int) -> Original:
    """All codes have one length, so the nearest has the largest product with the decisions."""
    members, codes = model.estimators_, np.asarray(model.code_book_, np.float64).T
    varies = np.ptp(codes, axis=1) > 0  # Any other member had one class, and favours none.
    fitted = [member for member, is_fitted in zip(members, varies, strict=True) if is_fitted]
    if not fitted:
        raise InputError("the model gives every class the same code")
    machine = _side_by_side(fitted, model.classes_, model.predict, size)
    svm = machine.decisions
    return Original(machine, KernelSvm(svm.coefficients @ codes[varies], svm.bias @ codes[varies]))


def _pairs(model: Any) -> Original:
    """Each member saw the samples of two classes."""
    machines, places = (
        [_machine(member, 0) for member in model.estimators_],
        model.pairwise_indices_,
    )
    if any(machine.steps for machine in machines):
        raise InputError(
            "each pair of classes has transformers of its own, and a bundle holds one encoder: "
            f"put them before the {type(model).__name__}, and fit again"
        )
    seen = None
    if places is None:
        parts = [np.asarray(machine.seen, np.float64) for machine in machines]
        seen, inverse = np.unique(np.vstack(parts), axis=0, return_inverse=True)
        places = np.split(inverse.ravel(), np.cumsum(list(map(len, parts)))[:-1])
    size = 1 + max(map(max, places))
    spread = [_spread(m, at, size, seen) for m, at in zip(machines, places, strict=True)]
    machine = _joined(spread, model.classes_, model.predict)
    if len(machines) > 1:
        svm = machine.decisions
        machine = replace(machine, decisions=KernelSvm(-svm.coefficients, -svm.bias, "sum"))
    return replace(_scored(machine), is_ordered=seen is None)


def _spread(machine: Fitted, places: Indices, size: int, seen: Floats | None) -> Fitted:
    coefficients = np.zeros((size, 1))
    np.add.at(coefficients, places, machine.decisions.coefficients)
    return replace(machine, decisions=KernelSvm(coefficients, machine.decisions.bias), seen=seen)


def _side_by_side(members: Any, classes: Any, predict: Any, size: int) -> Fitted:
    machines = [_machine(member, size) for member in members]
    if any(len(machine.classes) != 2 for machine in machines):
        raise InputError("give two or more SVMs, each fitted on one class against the rest")
    if len({len(machine.decisions.coefficients) for machine in machines}) > 1:
        raise InputError("the SVMs were fitted on different numbers of samples")
    first = machines[0].seen
    if any(m.seen is not first and not np.array_equal(m.seen, first) for m in machines):
        raise InputError("the SVMs were fitted on different samples, or scaled them differently")
    return _joined(machines, classes, predict)


def _joined(machines: list[Fitted], classes: Any, predict: Any) -> Fitted:
    svms, slacks = [m.decisions for m in machines], [m.slack for m in machines]
    return replace(
        machines[0],
        decisions=KernelSvm(
            np.hstack([svm.coefficients for svm in svms]), np.hstack([svm.bias for svm in svms])
        ),
        classes=np.asarray(classes),
        kernels=tuple(machine.kernels[0] for machine in machines),
        slack=None if None in slacks else max(filter(None, slacks), default=0),
        predict=predict,
    )


def _machine(model: Any, size: int) -> Fitted:
    steps, svm = _unwrapped(model)
    name, offers = type(svm).__name__, ("dual_coef_", "support_", "intercept_")
    if _is_pegasos(svm):
        return replace(_pegasos(svm), steps=tuple(steps))
    if all(hasattr(svm, attribute) for attribute in offers):
        return replace(_dual_form(svm, size), steps=tuple(steps))
    if hasattr(svm, "X_fit_") and hasattr(svm, "dual_coef_"):
        ridge = _ridge(svm, _kernel_of(svm), svm.X_fit_, svm.dual_coef_)
        return replace(ridge, steps=tuple(steps), evaluate=getattr(svm, "_get_kernel", None))
    if getattr(svm, "dual_coeff_", None) is not None:  # sQUlearn's
        kernel = getattr(svm._quantum_kernel, "evaluate", "precomputed")
        return replace(_ridge(svm, kernel, svm.X_train, svm.dual_coeff_), steps=tuple(steps))
    known = getattr(svm, "__dict__", {}).items()
    is_fitted = any(key.endswith("_") and value is not None for key, value in known)
    if hasattr(svm, "fit") and (not is_fitted or hasattr(svm, "_alphas")):
        raise InputError(f"the {name} is not fitted")
    raise InputError(f"a {name} cannot be imported: give {_SUPPORTED}")


def _kernel_of(svm: Any) -> Any:
    quantum = getattr(svm, "quantum_kernel", None)
    kernel = getattr(svm, "kernel", None) or getattr(quantum, "evaluate", "precomputed")
    if not callable(kernel) and kernel != "precomputed":
        raise InputError(f"the kernel {kernel!r} is not a fidelity kernel: give {_SUPPORTED}")
    return kernel


def _dual_form(svm: Any, size: int) -> Fitted:
    """As libsvm stores it: a support vector has a weight against each other class."""
    kernel, classes = _kernel_of(svm), np.asarray(getattr(svm, "classes_", _NO_CLASSES))
    task: type[Task] = Novelty if hasattr(svm, "offset_") else Regression
    task = Classification if len(classes) else task
    packed, support = np.atleast_2d(svm.dual_coef_), np.asarray(svm.support_)
    pairs = list(zip(*np.triu_indices(len(classes), 1), strict=True))
    if not len(support):
        raise InputError("the model has no support vectors, so gives one answer to every input")
    size = svm.shape_fit_[0] if hasattr(svm, "shape_fit_") else max(size, support.max() + 1)
    columns, ties = np.zeros((size, len(pairs) or 1)), None
    if len(pairs) <= 1:
        columns[support, 0] = packed[0]
    else:
        owners = np.repeat(np.arange(len(classes)), svm.n_support_)
        for column, (first, second) in enumerate(pairs):
            columns[support[owners == first], column] = packed[second - 1, owners == first]
            columns[support[owners == second], column] = packed[first, owners == second]
        ties = "sum" if getattr(svm, "break_ties", False) else "first"
    decisions = KernelSvm(columns, np.atleast_1d(svm.intercept_).astype(np.float64), ties)
    # A ν-SVM rescales its solution, and with it the solver's tolerance.
    scale = max(np.abs(packed).max(), 1) if getattr(svm, "nu", 0) else 1
    # A regression's margins lie around its targets, which it does not keep.
    has_margins = getattr(svm, "fit_status_", None) == 0 and task is not Regression
    slack = 2 * getattr(svm, "tol", 1e-3) * scale if has_margins else None
    seen = getattr(svm, "_BaseLibSVM__Xfit", None) if callable(kernel) else None
    predict = _answering(svm, task)
    return Fitted(decisions, classes, (kernel,), seen, (), _penalty(svm), slack, predict, task)


def _ridge(model: Any, kernel: Any, given: Any, coefficients: Any) -> Fitted:
    """`given` is what it was fitted on: the samples, or else their kernel."""
    columns = np.asarray(coefficients, np.float64).reshape(len(coefficients), -1)
    if columns.shape[1] > 1:
        raise InputError(
            f"the {type(model).__name__} predicts {columns.shape[1]} targets, and a bundle holds "
            "one: fit and import a model for each"
        )
    seen, matrix = (given, None) if callable(kernel) else (None, given)
    decisions = KernelSvm(columns, np.zeros(1))
    return Fitted(
        decisions, _NO_CLASSES, (kernel,), seen, (), 1.0, None, model.predict, Regression, matrix
    )


def _is_pegasos(svm: Any) -> bool:
    return isinstance(getattr(svm, "_alphas", None), Mapping) and hasattr(svm, "_y_train")


def _pegasos(svm: Any) -> Fitted:
    """It counts how often each sample was corrected. A constant in its kernel makes the bias."""
    kernel, (classes, codes) = _kernel_of(svm), np.unique(svm._y_train, return_inverse=True)
    column = np.zeros(len(codes))
    column[list(svm._alphas)] = list(svm._alphas.values())
    column *= 2 * codes - 1
    seen, offset = (svm._x_train, svm._kernel_offset) if callable(kernel) else (None, 0)
    decisions = KernelSvm(column[:, None], np.array([offset * column.sum()]))
    return Fitted(decisions, classes, (kernel,), seen, (), _penalty(svm), None, svm.predict)


def _penalty(svm: Any) -> float:
    """For the record only. A ν-SVM has none."""
    return float(np.clip(getattr(svm, "C", 0) or 1, 1e-6, 1e6))
