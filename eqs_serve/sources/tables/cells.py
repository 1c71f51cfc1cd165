"""What a whole column of words shows: which of them are missing cells, and any unit."""

import re
from collections.abc import Collection

from eqs_serve.encoders.words import MISSING

_MEASURE = re.compile(r"[-+−]?\d[\d.,]*+\s?((?:[^\W\d_]|°)[^\s\d]{0,9}[23]?)")
_CODE = re.compile(r"[A-Z]{2}")


def missing_among(words: Collection[str]) -> frozenset[str]:
    """The cells that are missing values in a column of these words. NA beside EU is a place."""
    others = [word for word in words if word not in MISSING]
    are_codes = len(others) > 1 and all(map(_CODE.fullmatch, others))
    return MISSING - {"NA"} if are_codes else MISSING


def unit_of(words: Collection[str]) -> str:
    """What follows the number in each of these cells, such as cm, or ``""``."""
    units = {match and match[1] for match in map(_MEASURE.fullmatch, words)}
    return (units.pop() or "") if len(units) == 1 else ""
