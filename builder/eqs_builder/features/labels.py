"""Labels as classes: one spelling for each, and a refusal of what holds no classes."""

from collections import Counter
from dataclasses import replace

import numpy as np

from eqs_serve.encoders.words import twins_among, usual_spellings
from eqs_serve.errors import InputError, quote
from eqs_serve.sources import Sample

_MANY_LABELS = 20
_INSIST = "pass --task classify to take each value for a class"


def as_classes(target: str, samples: list[Sample], insists: bool) -> list[Sample]:
    """The samples, with yes and Yes as one label. Y and y are two only if the user `insists`."""
    usual = usual_spellings(Counter(sample.label for sample in samples))
    if not insists and (twins := twins_among(dict.fromkeys(usual.values()))):
        raise InputError(
            f"{target} has both {quote(twins[0])} and {quote(twins[1])}, which may be one class or "
            f"two: spell them alike, or {_INSIST}"
        )
    return [s if usual[s.label] == s.label else replace(s, label=usual[s.label]) for s in samples]


def check_classes(target: str, labels: list[str], noun: str = "row") -> None:
    """Refuse a target that holds measurements or names, and no classes."""
    sizes = Counter(labels)
    has = f"{target} has {len(sizes):,} different values in {len(labels):,} {noun}s"
    try:
        values = np.array([float(name.replace(",", ".")) for name in sizes])
    except ValueError:
        values = np.empty(0)
    is_whole = (values == np.rint(values)).all()
    # Numbered classes are each about as common, and a measurement thins out at its ends.
    is_numbered = is_whole and min(sizes.values()) >= max(3, len(labels) / len(sizes) / 5)
    if len(values) > (_MANY_LABELS if is_whole else _MANY_LABELS // 2) and not is_numbered:
        raise InputError(
            f"{has}, so it looks like a measurement: pass --task regress to predict it as a "
            f"number, or {_INSIST}"
        )
    if len(sizes) > max(_MANY_LABELS, len(labels) // 2):
        raise InputError(f"{has}, so it holds no classes: check --target, or {_INSIST}")
