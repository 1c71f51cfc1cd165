"""States that are known only by what some circuits showed of them."""

from dataclasses import dataclass, replace
from typing import Any, Self

from eqs_builder.arrays import Floats, Indices


@dataclass(slots=True)
class Frequencies:
    """All of the `States` contract that fitting weights and judging them needs."""

    raw: Floats  # (inputs, terms)
    description: dict[str, Any]

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, rows: Indices | slice) -> Self:
        return replace(self, raw=self.raw[rows])

    def describe(self) -> dict[str, Any]:
        return self.description
