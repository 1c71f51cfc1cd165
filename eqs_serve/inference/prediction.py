"""What a caller asks for, and what it gets."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from eqs_serve.bundle.contents import MAX_SHOTS, VALUE
from eqs_serve.errors import InputError, quote

METHODS = ("surrogate", "kernel")
MAX_SEED = 2**64 - 1
_LARGEST = 1e300


@dataclass(frozen=True, slots=True)
class Options:
    """How to predict. The kernel baseline is always exact, so it ignores all but `method`.

    Args:
        shots: For each circuit. 0 gives exact probabilities, and None the bundle's default.
        seed: Makes the shots repeatable.
        method: ``surrogate``, or ``kernel`` for the model that it stands in for.
        confidence: Stop drawing shots once the answer is this certain, such as 0.99.
        standard_error: Draw shots until a value's standard error is this small. `shots` is then
            the most to draw.

    >>> Options(shots=4096, confidence=0.99).method
    'surrogate'
    """

    shots: int | None = None
    seed: int | None = None
    method: str = "surrogate"
    confidence: float | None = None
    standard_error: float | None = None

    def __post_init__(self) -> None:
        for name, value, highest in ("shots", self.shots, MAX_SHOTS), ("seed", self.seed, MAX_SEED):
            if value is not None and not (_is(value, Integral) and 0 <= value <= highest):
                wanted = f"a whole number from 0 to {highest:,}"
                raise InputError(f"{name} must be {wanted}, not {quote(value)}")
        if self.method not in METHODS:
            raise InputError(f"method must be 'surrogate' or 'kernel', not {quote(self.method)}")
        if self.confidence is not None and not (
            _is(self.confidence, Real) and 0 < self.confidence < 1
        ):
            raise InputError(f"confidence must be between 0 and 1, not {quote(self.confidence)}")
        if (error := self.standard_error) is not None:
            if not (_is(error, Real) and 0 < error < _LARGEST):
                raise InputError(f"standard_error must be a positive number, not {quote(error)}")
            if self.confidence is not None:
                raise InputError("give either confidence or standard_error, not both")


def _is(value: object, kind: type) -> bool:
    return type(value) is int or (isinstance(value, kind) and not isinstance(value, bool))


@dataclass(frozen=True, slots=True)
class Prediction:
    """The answer to one input.

    Attributes:
        label: The label with the highest score; ``inlier`` or ``outlier``; None in a regression.
        scores: Each label's score. A model that gives a value has one score, ``value``.
        probabilities: Each label's calibrated probability.
        shots: The most that one circuit got; 0 for exact probabilities.
        circuits: How many a device would run.
        standard_errors: With shots, each score's standard error.
        resolved: With shots, whether the label is clear of the noise, or the wanted error reached.
        warnings: What is unusual about the input, such as a category never seen in training.
        value: A regression's answer, in the target's units, or a novelty model's decision value,
            which is positive for an inlier.
        standard_error: How much the shots make `value` vary; 0 for exact probabilities.
        total_shots: All shots of all circuits, which is what a device bills.
        rounds: How often shots were drawn. On a device, each round waits for a job.
        backend: The name of the device that gave the shots, or None.
        job_ids: The provider's ids of the jobs that gave them.
        familiarity: From 0 to 1, the share of ordinary inputs that look at least as unusual. None
            for an older bundle, and for a circuit that the kernel model answers.

    >>> Prediction("a", {"a": 1, "b": 0}, {"a": 0.7, "b": 0.3}, 0, 2).to_dict()["label"]
    'a'
    """

    label: str | None
    scores: dict[str, float]
    probabilities: dict[str, float]
    shots: int
    circuits: int
    standard_errors: dict[str, float] | None = None
    resolved: bool | None = None
    warnings: list[str] = field(default_factory=list)
    value: float | None = None
    standard_error: float | None = None
    total_shots: int = 0
    rounds: int = 0
    backend: str | None = None
    job_ids: tuple[str, ...] = field(default=(), compare=False)
    familiarity: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields of an answer over HTTP, or on the command line."""
        answer: dict[str, Any] = {} if self.label is None else {"label": self.label}
        if self.value is None:
            answer["scores"], answer["probabilities"] = self.scores, self.probabilities
        else:
            answer["value"], answer["standard_error"] = self.value, self.standard_error
        answer["shots"], answer["circuits"] = self.shots, self.circuits
        answer["total_shots"] = self.total_shots
        if self.rounds > 1:
            answer["rounds"] = self.rounds
        if self.standard_errors is not None:
            answer["standard_errors"] = self.standard_errors
        if self.resolved is not None:
            answer["resolved"] = self.resolved
        if self.familiarity is not None:
            answer["familiarity"] = self.familiarity
        if self.warnings:
            answer["warnings"] = self.warnings
        if self.backend is not None:
            answer["backend"], answer["job_ids"] = self.backend, list(self.job_ids)
        return answer


def prediction_from(answer: Mapping[str, Any]) -> Prediction:
    """Undo `Prediction.to_dict`. A key that names no field is ignored."""
    implied: dict[str, Any] = {"label": None, "rounds": min(answer["shots"], 1)}
    if VALUE in answer:
        implied |= {"scores": {VALUE: answer[VALUE]}, "probabilities": {}}
    given = {each.name: answer[each.name] for each in fields(Prediction) if each.name in answer}
    given["job_ids"] = tuple(answer.get("job_ids", ()))
    return Prediction(**implied | given)


def job_ids_of(answers: Iterable[Prediction]) -> list[str]:
    """In order, and each once."""
    return list(dict.fromkeys(job_id for answer in answers for job_id in answer.job_ids))
