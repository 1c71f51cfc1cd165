"""Columns that only tell the rows, or groups of them, apart."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata
from sklearn.ensemble import ExtraTreesRegressor

from eqs_builder.arrays import Floats

_FEW_ROWS, _MANY_VALUES, _MAX_ROWS = 10, 20, 2000
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+|#")
# A heading that ends in one of these. "number of visits" does not.
_ID_WORDS = {"id", "idx", "index", "key", "no", "nr", "num", "number", "serial", "unnamed", "#"}
_ID_WORDS |= {"row", "rownames", "record", "case", "obs", "observation", "sample", "subject"}
# Alone or before one of those, these head an identifier however few values it has.
_WHO_WORDS = {"patient", "subject", "participant", "person", "speaker", "student", "employee"}
_WHO_WORDS |= {"customer", "client", "user", "account"}
_TIME_WORDS = {"date", "datetime", "epoch", "time", "timestamp"}
LEAST_GROUPS = 5
_CLEARLY = 3  # standard errors


def is_named_identifier(values: Floats, name: str | None) -> bool:
    """Whether the heading says so, and the numbers do not speak against it."""
    if len(values) < _FEW_ROWS or (values != np.rint(values)).any():
        return False
    distinct, words = len(np.unique(values)), _words(name)
    is_own = distinct >= 0.8 * len(values) and bool(_ID_WORDS.intersection(words[-1:]))
    return is_own or _names_groups(words, distinct)


def is_named_code(texts: Sequence[str], name: str | None) -> bool:
    """The same for a column's categories. Under a heading such as "subject", they need digits."""
    words = _words(name)
    are_codes = "id" in words or all(any(map(str.isdigit, text)) for text in texts if text)
    return are_codes and _names_groups(words, len(texts))


def _names_groups(words: list[str], distinct: int) -> bool:
    if _WHO_WORDS.intersection(words[:1]) and _ID_WORDS.issuperset(words[1:]):
        return distinct >= LEAST_GROUPS
    return distinct > _MANY_VALUES and "id" in (*words[:1], *words[-1:])


def numbers_rows(values: Floats) -> bool:
    """Whether they could be the row numbers of this table or, from its start, of a longer one."""
    distinct = np.unique(values)
    if len(distinct) < max(len(values), _FEW_ROWS) or (values != np.rint(values)).any():
        return False
    return bool(0 <= distinct[0] < _FEW_ROWS and distinct[-1] < 2 * len(distinct))


def is_time_stamp(values: Floats, name: str | None) -> bool:
    """Whether it is named as a time, and only ever rises."""
    is_rising = len(values) >= _FEW_ROWS and (np.diff(values) >= 0).all()
    return bool(is_rising and _TIME_WORDS.intersection(_words(name)))


def bears_on(numbers: Floats, problems: Floats) -> bool:
    """Whether a forest predicts `problems` clearly worse once the first column is shuffled."""
    generator = np.random.default_rng(0)
    rows = generator.permutation(len(numbers))[:_MAX_ROWS]
    ranks = rankdata(numbers[rows], axis=0)  # A tree works in single precision.
    targets = problems[rows].squeeze().astype(np.float64)
    forest = ExtraTreesRegressor(
        60, max_features=0.5, bootstrap=True, oob_score=True, random_state=0
    )

    def errors(first: Floats) -> Floats:
        found = forest.fit(np.column_stack([first, ranks[:, 1:]]), targets).oob_prediction_
        return np.asarray(np.square(found - targets).reshape(len(rows), -1).sum(axis=1))

    gains = errors(generator.permutation(ranks[:, 0])) - errors(ranks[:, 0])
    return bool(gains.mean() > _CLEARLY * gains.std() / len(gains) ** 0.5)


def _words(name: str | None) -> list[str]:
    return [word.lower() for word in _WORDS.findall(name or "")]
