"""Other surrogates, for a model that the usual circuit for each label does not match."""

from eqs_builder.distill import correlations
from eqs_builder.distill.distiller import Distiller, Schedule
from eqs_builder.distill.ladder import (
    Step,
    Stopping,
    choose_step,
    climb,
    plan_for,
    recorded,
    sizes_between,
)
from eqs_builder.distill.spectrum import Spectrum

# Softer aims tell more of the SVM's scores.
SCHEDULE = Schedule(8192, 14, temperature=0.6, may_add_noise=False)
_RANK, _GATES = 16, 16  # the latter a qubit
_ALONE = 4  # times the eigenvectors and the gates, for a model with one score and so one circuit
_WORK = 1 << 26  # amplitudes times gates, over all eigenvectors
_NARROW = 12  # qubits
_GAIN = 0.1  # of the loss
_LEAST_SHORTFALL = 5  # held-out samples
_CLEARLY = 2.5  # standard errors. Luck on the held-out part must not double the gates.


def try_largest(
    distiller: Distiller, spectra: list[Spectrum], best: Step, curve: list[tuple[int, float]]
) -> Step | None:
    """All eigenvectors, more gates and more shots, if `best` is clearly short and that helps."""
    if not _is_clearly_short(distiller, best):
        return None
    spectra, sizes = _affordable(distiller, spectra)
    if not sizes:
        return None
    plans = [plan_for(distiller.context, spectrum) for spectrum in spectra]
    steps = recorded(distiller, climb(distiller, plans, sizes, len(spectra)), curve)
    step = choose_step(distiller, steps, Stopping(1, _GAIN))
    return step if step.is_match or _is_closer(distiller, step, best) else None


def try_layers(distiller: Distiller, sizes: list[int]) -> Step | None:
    """One circuit of layers, if it matches. A wide state may show on no listed outcome at all."""
    context = distiller.context
    sizes = [size for size in sizes if size * context.data.state_size <= _WORK]
    is_wanted = context.data.num_qubits > _NARROW and not context.settings.rank
    if not (sizes and is_wanted and correlations.suit(context)):
        return None
    step = choose_step(
        distiller, correlations.climb_layers(distiller, sizes), correlations.STOPPING
    )
    return step if step.is_match else None


def _is_clearly_short(distiller: Distiller, step: Step) -> bool:
    data, held, teacher = distiller.context.data, distiller.held, distiller.teacher.scores
    allowed = max(distiller.context.settings.tolerance, (_LEAST_SHORTFALL - 0.5) / len(held))
    return distiller.shortfall(step.scores) > allowed and data.task.leads(
        teacher[held], step.scores[held], data.targets[held], _CLEARLY
    )


def _affordable(distiller: Distiller, spectra: list[Spectrum]) -> tuple[list[Spectrum], list[int]]:
    """The eigenvectors to encode, and the numbers of gates to try. There may be none."""
    context, settings = distiller.context, distiller.context.settings
    first = last = settings.max_gates or _GATES * context.data.num_qubits
    room = _WORK // context.data.state_size  # gates times eigenvectors
    if len(spectra) == 1 and room // first > _RANK:
        rank = settings.rank or min(_ALONE * _RANK, room // first)
        spectra = context.spectra(distiller.teacher.svm, rank)
        last = settings.max_gates or _ALONE * first
    most = room // sum(len(spectrum.vectors) for spectrum in spectra)
    sizes = sizes_between(first, min(last, most), context.data.num_qubits)
    return spectra, sizes if first <= most else []


def _is_closer(distiller: Distiller, step: Step, other: Step) -> bool:
    """Quality on the held-out part is too noisy to decide alone, and likeness to the SVM is not."""
    task, held = distiller.context.data.task, distiller.held
    answers = task.answers(distiller.teacher.scores[held])
    ours, theirs = (task.calibrated_loss(s.scores[held], answers) for s in (step, other))
    return ours < (1 - _GAIN) * theirs and distiller.is_as_good(step.scores, other.scores)
