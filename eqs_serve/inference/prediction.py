"""What a caller asks for, and what it gets."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from eqs_serve.bundle.contents import MAX_SHOTS
from eqs_serve.errors import InputError, quote

METHODS = ("surrogate", "kernel")
MAX_SEED = 2**64 - 1


@dataclass(frozen=True, slots=True)
class Options:
    """How to predict. The kernel baseline is always exact, so it ignores all but `method`."""

    shots: int | None = (
        None  # per circuit; 0 for exact probabilities, None for the bundle's default
    )
    seed: int | None = None
    method: str = "surrogate"
    confidence: float | None = None  # stop drawing shots once the winner is this certain

    def __post_init__(self) -> None:
        for name, highest in (("shots", MAX_SHOTS), ("seed", MAX_SEED)):
            value = getattr(self, name)
            if value is not None and not (_is(value, Integral) and 0 <= value <= highest):
                wanted = f"a whole number from 0 to {highest:,}"
                raise InputError(f"{name} must be {wanted}, not {quote(value)}")
        if self.method not in METHODS:
            raise InputError(f"method must be 'surrogate' or 'kernel', not {quote(self.method)}")
        if self.confidence is not None and not (
            _is(self.confidence, Real) and 0 < self.confidence < 1
        ):
            raise InputError(f"confidence must be between 0 and 1, not {quote(self.confidence)}")


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


@dataclass(frozen=True, slots=True)
class Prediction:
    label: str
    scores: dict[str, float]
    probabilities: dict[str, float]  # calibrated class probabilities
    shots: int  # drawn from each circuit; 0 for exact probabilities
    circuits: int  # that a device would run
    # With shots only: each score's standard error, and whether the winner is clear of the noise.
    standard_errors: dict[str, float] | None = None
    resolved: bool | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields of an answer over HTTP, or on the command line."""
        answer: dict[str, Any] = {
            "label": self.label,
            "scores": self.scores,
            "probabilities": self.probabilities,
            "shots": self.shots,
            "circuits": self.circuits,
        }
        if self.standard_errors is not None:
            answer["standard_errors"], answer["resolved"] = self.standard_errors, self.resolved
        return answer
