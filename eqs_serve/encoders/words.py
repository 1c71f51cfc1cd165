"""Categories and labels as people spell them, and the marks of a missing cell.

Files, requests and data frames all follow these rules.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

UNKNOWN = frozenset(
    {"", "?", "NaN", "nan", "NAN", "<NA>", "NaT", "#N/A", "\\N"}
)  # even for a label
UNKNOWN |= {"#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"}  # a formula that failed
MISSING = UNKNOWN | {"NA", "N/A", "n/a", "NULL", "null"}  # even among words
# Among words, these may be categories: "None" for a kind of roof, or "-" beside "+".
_NO_NUMBER = {cell.lower() for cell in MISSING} | {"none", "nil", "missing", "n.a.", "-nan"}
_NO_NUMBER |= {".", "..", "-", "--", "–", "—"}
_NUMBER = re.compile(r"[+-]?\d{1,17}(\.\d*)?([eE][+-]?\d{1,2})?", re.ASCII)
_SHORT_WORDS = ("no", "ok")  # Other texts of one or two letters may be codes, as A and a are.
_LONGEST_NORMALIZED = 256  # Normalizing takes quadratic time on a long run of accents.


def clean_label(text: str) -> str:
    """One spelling for one label: trimmed, and composed as everywhere but on macOS disks."""
    valid = text.encode(errors="backslashreplace").decode()
    word = valid.strip().strip("\ufeff\u200b\0").strip()
    return unicodedata.normalize("NFC", word) if len(word) <= _LONGEST_NORMALIZED else word


@lru_cache(maxsize=1 << 12)
def plain_word(cell: str) -> str:
    """A category or label, alike in every format: a whole number loses its fraction, 1.0 to 1."""
    word = clean_label(cell)
    if (number := _NUMBER.fullmatch(word)) and number[1] and abs(value := float(word)) < 2**53:
        return str(int(value)) if value.is_integer() else word
    return word


def lacks_number(cell: str) -> bool:
    """Whether the cell, in a column of numbers, says that its value is missing."""
    return clean_label(cell).lower() in _NO_NUMBER


class Vocabulary:
    """A model's labels, or a column's categories, found however they are spelled."""

    def __init__(self, words: Iterable[str]) -> None:
        self._words = set(words)
        self._by_key: dict[object, list[str]] = {}
        for word in sorted(self._words):
            self._by_key.setdefault(_key(word), []).append(word)

    def matches(self, cell: str) -> list[str]:
        """The words that the cell may be. A missing cell's NA is not the Na of sodium."""
        if (word := cell if cell in self._words else clean_label(cell)) in self._words:
            return [word]
        return [] if word in MISSING else self._by_key.get(_key(word), [])

    def find(self, cell: str) -> str | None:
        """The one word that the cell is, if there is just one."""
        found = self.matches(cell)
        return found[0] if len(found) == 1 else None

    def respell(self, cells: Sequence[str]) -> list[str]:
        """Each cell as the word that it is, or else unchanged."""
        words = {cell: self.find(cell) or cell for cell in set(cells)}
        return [words[cell] for cell in cells]


def usual_spellings(times: Mapping[str, int]) -> dict[str, str]:
    """For each word, the commonest spelling of it, given how many `times` each is there.

    Letter case tells words apart only where it seems meant to: among short codes such as AA and
    Aa, and where it changes within a word, as in AaBb.
    """
    groups = _twins(sorted(times, key=lambda word: (-times[word], word)))
    casual = [group for group in groups if all(map(_has_usual_case, group))]
    keys = [_tidy(group[0]).casefold() for group in casual]
    is_loose = any(len(key) > 2 or key in _SHORT_WORDS for key in keys)
    usual = {word: group[0] for group in casual if is_loose for word in group}
    firsts: dict[str, str] = {}
    for word in (word for group in groups for word in group):
        usual.setdefault(word, firsts.setdefault(_tidy(word), word))
    return {word: usual.get(word, word) for word in times}


def twins_among(words: Iterable[str]) -> list[str]:
    """Some of the words that differ only in letter case, spaces or a full stop, if any do."""
    return next(iter(_twins(words)), [])


def _twins(words: Iterable[str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for word in words:
        groups.setdefault(_tidy(word).casefold(), []).append(word)
    return [group for group in groups.values() if len(group) > 1]


def _has_usual_case(word: str) -> bool:
    return word in (word.lower(), word.upper(), word.title(), word.capitalize())


def _tidy(word: str) -> str:
    """Without what differs between two typings of a word, but for its letter case."""
    if len(word) > _LONGEST_NORMALIZED:
        return word
    plain = " ".join(unicodedata.normalize("NFKC", word).replace("’", "'").split())
    return plain.removesuffix(".") if plain.strip(".") else plain


def _key(word: str) -> object:
    bare = word[1:-1] if len(word) > 2 and word[0] == word[-1] == "'" else word
    if _NUMBER.fullmatch(bare) and len(bare.partition(".")[0]) < 16:
        return float(bare)
    return _tidy(bare).casefold()
