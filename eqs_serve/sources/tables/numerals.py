"""Numbers as spreadsheets of any locale write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from eqs_serve.errors import InputError, quote

_AMBIGUOUS = (
    "may be a fraction or thousands: write it plainly or, for a file, pass --decimal point or comma"
)
_WORDS = {"true": 1.0, "false": 0.0}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "’": "'", " ": "'", "٫": ".", "\u200b": None})
_DRESSED = re.compile(
    r"""(?:="|')?(?P<open>\()?(?P<sign>[-+]?)'?(?:[$€£¥]'?)?(?P<inner>-?)
    (?P<digits>[\d.,](?:[\d.,']*[\d.,])?)(?P<exponent>[eE][-+]?\d+)?
    '?(?:[$€£¥]|(?P<percent>%))?(?P<after>-?)(?(open)\))"?""",
    re.VERBOSE,
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or thousands
_WHOLE = r"(?:\d*|[1-9]\d{0,2}(?:[G']\d{2,3})*[G']\d{3})"  # G parts the thousands
_BY_MARK = {
    ".": re.compile(_WHOLE.replace("G", ",") + r"(?:\.\d*)?"),
    ",": re.compile(_WHOLE.replace("G", ".") + r"(?:,\d*)?"),
}


class Numerals:
    """Reads the cells of one file. Whether 1,234 is a fraction follows from its other numbers.

    `mark` is the decimal mark, if the user has named it. Where the file `suggests_comma` as that
    mark, 1.234 is in doubt too.
    """

    def __init__(self, mark: str | None = None, suggests_comma: bool = False) -> None:
        self._is_given, self.marks = mark is not None, {mark} if mark else set()
        self._suggests_comma = suggests_comma

    @property
    def doubts_points(self) -> bool:
        """Whether nothing has shown what 1.234 is."""
        return self._suggests_comma and not self.marks

    def survey(self, cells: Iterable[str]) -> None:
        """Note the decimal marks of those cells that can be read in only one way."""
        for cell in () if self._is_given else cells:
            if ("," in cell or ("." in cell and "." not in self.marks)) and (
                match := _undress(cell)
            ):
                marks = _marks_that_fit(match["digits"])
                if len(marks) == 1 or match["exponent"]:
                    self.marks.add("," if match["exponent"] and "," in cell else marks[:1] or ".")

    def row(self, cells: Sequence[str]) -> NDArray[np.float64] | None:
        """A row of plain finite numbers at once, or None if its cells need `value`."""
        text = "".join(cells)
        if "," in self.marks or (self.doubts_points and "." in text):
            return None
        if "_" in text:  # Python would read 1_2 as 12.
            return None
        try:
            values = np.array(cells, np.float64)
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    def value(self, cell: str) -> float:
        """Raises `ValueError` with what is wrong."""
        if (word := cell.strip().lower()) in _WORDS:
            return _WORDS[word]
        if not word:
            raise ValueError("the cell is empty")
        match = _undress(cell)
        digits = match["digits"] if match else ""
        if not (match and (marks := _marks_that_fit(digits))):
            raise ValueError("is not a number")
        if self._is_given and not self.marks & set(marks):
            raise ValueError("does not have the decimal mark that --decimal names")
        mark = marks[0]
        if _EITHER.fullmatch(digits):
            if match["exponent"] or not (self.marks or "," in digits or self._suggests_comma):
                mark = digits[-4]
            elif len(self.marks) == 1:
                mark = next(iter(self.marks))
            else:
                raise ValueError(_AMBIGUOUS)
        plain = re.sub(f"[^\\d{mark}]", "", digits).replace(",", ".")
        number = float(plain + (match["exponent"] or ("e-2" if match["percent"] else "")))
        if not math.isfinite(number):
            raise ValueError("is too large")
        is_negative = match["open"] or "-" in match["sign"] + match["inner"] + match["after"]
        return -number if is_negative else number


def numbers_of(labels: Sequence[str]) -> NDArray[np.float64]:
    """The targets of a regression, which samples hold as their labels."""
    numerals, found = Numerals(), []
    numerals.survey(labels)
    for label in labels:
        try:
            found.append(numerals.value(label))
        except ValueError as error:
            raise InputError(
                f"a regression needs a number for each sample, and the label {quote(label)} {error}"
            ) from None
    return np.array(found)


def is_numeral(cell: str) -> bool:
    match = _undress(cell)
    return bool(match and _marks_that_fit(match["digits"])) or cell.strip().lower() in _WORDS


def _undress(cell: str) -> re.Match[str] | None:
    return _DRESSED.fullmatch(unicodedata.normalize("NFKC", cell).strip().translate(_SPELLINGS))


def _marks_that_fit(digits: str) -> str:
    if not digits.strip(".,"):
        return ""
    return "".join(mark for mark, pattern in _BY_MARK.items() if pattern.fullmatch(digits))
