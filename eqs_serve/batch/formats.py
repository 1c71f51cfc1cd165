"""An answer as one record of JSON Lines or CSV."""

import csv
import io
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from eqs_serve import Prediction
from eqs_serve.bundle import Bundle
from eqs_serve.errors import InputError, quote
from eqs_serve.inference.tasks import TASKS
from eqs_serve.sources.samples import Kept

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")  # such as the labels +1 and -1
_OPENING = re.compile(rb'\Z|\{"file": |file,(label|value),(value,)?(standard_)?error,')
_BY_LABEL = {"scores": "score", "probabilities": "probability", "standard_errors": "standard_error"}


@dataclass(frozen=True, slots=True)
class JsonLines:
    model: str
    version: int
    labels: tuple[str, ...]
    outputs: tuple[str, ...] = ("label", "scores")  # as the model's task names them
    keep: tuple[str, ...] = ()  # the input's columns that each record repeats
    has_jobs: bool = False  # whether answers name their device and its jobs
    has_familiarity: bool = False

    def __post_init__(self) -> None:
        own = {*_csv_columns(self.labels, self.outputs), *(f.name for f in fields(Prediction))}
        if clashes := own.intersection(self.keep):
            raise InputError(
                f"--keep names {quote(min(clashes))}, and the answers have a field of that name: "
                "rename the column, or give its position"
            )

    def header(self) -> bytes:
        return b""

    def opening(self) -> bytes:
        """What a whole output starts with."""
        return b'{"file": '

    def record(self, name: str, answer: Prediction | str, kept: Kept) -> bytes:
        """`answer` is a prediction, or an error's message."""
        if isinstance(answer, str):
            return json.dumps({"file": name, **kept, "error": answer}).encode() + b"\n"
        about = {"file": name, **kept, "model": self.model, "version": self.version}
        return json.dumps(about | answer.to_dict()).encode() + b"\n"


@dataclass(frozen=True, slots=True)
class Csv(JsonLines):
    def header(self) -> bytes:
        return _csv_line(self._columns())

    def opening(self) -> bytes:
        return self.header()

    def record(self, name: str, answer: Prediction | str, kept: Kept) -> bytes:
        cells: dict[str, object] = {"error": answer}
        if isinstance(answer, Prediction):
            cells = {"model": self.model, "version": self.version} | answer.to_dict()
            cells |= {"warnings": "; ".join(answer.warnings), "job_ids": " ".join(answer.job_ids)}
            for field, kind in _BY_LABEL.items():
                by_label = getattr(answer, field) or {}
                cells |= {f"{kind}_{label}": number for label, number in by_label.items()}
        cells |= kept
        return _csv_line([name, *map(cells.get, self._columns()[1:])])

    def _columns(self) -> list[str]:
        usual = ["familiarity"] if self.has_familiarity else []
        jobs = ["backend", "job_ids"] if self.has_jobs else []
        return [*_csv_columns(self.labels, self.outputs), *usual, *jobs, *self.keep]


FORMATS = {"jsonl": JsonLines, "csv": Csv}


def format_for(
    spelling: str, bundle: Bundle, model: str, version: int, keep: Sequence[str], has_jobs: bool
) -> JsonLines:
    outputs, columns = TASKS[bundle.task].outputs, tuple(dict.fromkeys(keep))
    return FORMATS[spelling](
        model, version, bundle.labels, outputs, columns, has_jobs, bool(bundle.familiarity)
    )


def holds_answers(path: Path) -> bool:
    """Whether a file is empty, or starts as an output of either format does."""
    with path.open("rb") as file:
        return bool(_OPENING.match(file.read(64)))


def _csv_columns(labels: Sequence[str], outputs: Sequence[str]) -> list[str]:
    answer = [name for name in outputs if name != "scores"]
    kinds = _BY_LABEL.values() if "scores" in outputs else ()
    numbers = [f"{kind}_{label}" for kind in kinds for label in labels]
    about = ["error", "model", "version", "shots", "circuits", "resolved"]
    return ["file", *answer, *about, *numbers, "warnings", "total_shots"]


def _csv_line(cells: Sequence[object]) -> bytes:
    line = io.StringIO()
    csv.writer(line).writerow([_as_text(c) if isinstance(c, str) else c for c in cells])
    return line.getvalue().encode(errors="backslashreplace")


def _as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell
