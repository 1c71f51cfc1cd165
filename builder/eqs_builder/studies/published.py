"""The figures of Nakayama et al., arXiv:2408.03000. No computation reads them."""

import math
from dataclasses import dataclass

from eqs_builder.studies.study import Result, Row

_CLOSE = 0.01  # Figures agree within this, or within the paper's own deviation if that is larger.


@dataclass(frozen=True, slots=True)
class Claim:
    """What the paper gives for one cell of a study's tables, and the values that agree with it."""

    study: str
    table: str
    column: str
    where: Row
    text: str
    low: float
    high: float = math.inf


def _near(study: str, table: str, column: str, where: Row, value: float, sd: float = 0) -> Claim:
    text, margin = f"{value:.3f}" + (f" ± {sd:.3f}" if sd else ""), max(sd, _CLOSE)
    return Claim(study, table, column, where, text, value - margin, value + margin)


def _accuracy(rank: int, **columns: float) -> list[Claim]:
    return [_near("accuracy", "accuracy", c, {"K": rank}, value) for c, value in columns.items()]


def _baselines(*figures: tuple[float, float]) -> list[Claim]:
    methods = ("1 a label", "5 a label", "10 a label", "nearest centroid", "surrogate", "SVM")
    return [
        _near("baselines", "baselines", "accuracy", {"method": method}, *figure)
        for method, figure in zip(methods, figures, strict=True)
    ]


_QUADRATIC = Claim("gates", "growth_with_K", "power_of_K", {}, "quadratic", 1.5, 2.5)
_OWN_CLASS = Claim("spectrum", "summary", "median_own_class", {}, "over 0.7 for most labels", 0.7)

CLAIMS: dict[str, list[Claim]] = {
    "mnisq": [
        _near("spectrum", "truncation", "share", {"K": 10}, 0.798),
        *_accuracy(10, svm=0.952, surrogate=0.938, lost_to_rank=0.010, lost_to_circuit=0.008),
        _QUADRATIC,
        *_baselines(
            (0.420, 0.029), (0.664, 0.031), (0.716, 0.027), (0.790, 0), (0.938, 0), (0.952, 0)
        ),
        Claim("gradients", "median", "orders_of_magnitude", {}, "several", 2),
        Claim("noise", "summary", "labels_under_20_percent", {}, "6 of 10", 6, 6),
    ],
    "vqe-04": [],
    "vqe-08": [Claim("accuracy", "accuracy", "lost_to_rank", {"K": 1}, "none", -_CLOSE, _CLOSE)],
    "vqe-12": [
        _near("spectrum", "truncation", "share", {"K": 6}, 0.744),
        _OWN_CLASS,
        *_accuracy(1, lost_to_rank=0.014),
        *_accuracy(6, svm=0.819, surrogate=0.812, lost_to_circuit=0.0),
        _QUADRATIC,
        *_baselines(
            (0.954, 0.044), (0.991, 0.003), (0.992, 0.001), (0.994, 0), (0.812, 0), (0.819, 0)
        ),
    ],
    "vqe-16": [
        Claim("gates", "growth_with_qubits", "factor_a_qubit", {}, "not exponential", 0, 1.1),
        Claim("gradients", "median", "orders_of_magnitude", {}, "over 5", 5),
    ],
}


def compare(result: Result, counterparts: dict[str, str]) -> list[Row]:
    """Our figures beside the paper's. `counterparts` names the paper's set for each of ours."""
    compared = []
    for name, counterpart in counterparts.items():
        for claim in CLAIMS[counterpart]:
            if claim.study != result.study:
                continue
            rows = [
                row
                for row in result.tables[claim.table]
                if row.get("data", name) == name and claim.where.items() <= row.items()
            ]
            for row in rows or [claim.where]:
                ours = row.get(claim.column)
                verdict = "not measured"
                if ours is not None:
                    verdict = "agrees" if claim.low <= round(ours, 9) <= claim.high else "differs"
                figure = row.get("method", claim.column.replace("_", " "))
                compared.append(
                    {
                        "data": name,
                        "figure": figure + (f" at K = {row['K']}" if "K" in row else ""),
                        "ours": ours,
                        "paper": claim.text,
                        "verdict": verdict,
                    }
                )
    return compared
