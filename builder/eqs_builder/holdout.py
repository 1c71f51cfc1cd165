"""What the user asks to be held out, as marks on the samples. `TrainingSet` splits by those."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eqs_builder.settings import HOLDING_OUT
from eqs_builder.tasks import Task
from eqs_builder.tasks.measures import can_judge
from eqs_serve.encoders.dates import Dates, days_of, is_date
from eqs_serve.encoders.words import Vocabulary, lacks_number, plain_word
from eqs_serve.errors import InputError, quote
from eqs_serve.sources import Dataset, Sample
from eqs_serve.sources.samples import Keep
from eqs_serve.sources.tables.numerals import Numerals


@dataclass(frozen=True, slots=True)
class Holdout:
    """As in `BuildSettings`. If `is_inherited` from a parent, a column counts only where it can."""

    group: str | None = None
    time: str | None = None
    validation: str | None = None
    is_inherited: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, asked: Any) -> "Holdout":
        """From settings, or from a command's arguments."""
        group, time, validation = (getattr(asked, name, None) for name in HOLDING_OUT)
        return cls(group, time, validation)

    def or_that_of(self, settings: Mapping[str, Any]) -> "Holdout":
        """Unless anything is asked, the headings that a bundle's `settings` record."""
        if self != Holdout():
            return self
        names = (str(settings.get(key) or "") for key in ("group", "time"))
        group, time = (name if name and not name.isdecimal() else None for name in names)
        return Holdout(group, time, is_inherited=True)

    @property
    def keep(self) -> Keep:
        """The columns that a reader must keep."""
        flags = {"--group": self.group, "--time": self.time}
        return {name: "" if self.is_inherited else flag for flag, name in flags.items() if name}

    @property
    def recorded(self) -> dict[str, str | None]:
        """For a manifest, which holds no path."""
        validation = self.validation and Path(self.validation).absolute().name
        return {"group": self.group, "time": self.time, "validation": validation}

    def marked(self, samples: list[Sample]) -> list[Sample]:
        """The samples, with the groups and the times that they kept."""
        for mark, name, read in (("group", self.group, groups_of), ("time", self.time, _times_of)):
            if name is None or any(getattr(sample, mark) is not None for sample in samples):
                continue
            try:
                values: Sequence[Any] = read(_cells(samples, name))
                if len({*values} - {None}) < 2:
                    raise InputError("it has one value at most, so nothing can be held out by it")
            except InputError as error:
                if self.is_inherited:
                    continue
                raise InputError(f"--{mark} names {quote(name)}, but {error}") from None
            samples = [replace(s, **{mark: v}) for s, v in zip(samples, values, strict=True)]
        return samples

    def applied(self, data: Dataset, read: Callable[[Path], Dataset]) -> Dataset:
        """The marked data, with the validation samples that `read` gives, unless it has some."""
        samples = self.marked([sample for sample in data.samples if not sample.is_validation])
        held = [sample for sample in data.samples if sample.is_validation]
        if self.validation and not held:
            other = read(Path(self.validation)).on_qubits(data.num_qubits, data.register)
            held = for_validation(other.samples)
        return replace(data, samples=samples + held)


def for_validation(samples: list[Sample]) -> list[Sample]:
    return [replace(sample, is_validation=True) for sample in samples]


def check_validation(samples: list[Sample], task: Task) -> None:
    """Refuse validation samples that could judge no model of the others."""
    if not (held := [sample.label for sample in samples if sample.is_validation]):
        return
    learned = Vocabulary(sample.label for sample in samples if not sample.is_validation)
    unknown = [label for label in held if learned.find(label) is None]
    if unknown and task.kind.has_classes:
        raise InputError(f"only the validation data has the label {quote(unknown[0])}")
    if not can_judge(task, task.targets(held)):
        raise InputError("the target is the same throughout the validation data")


def groups_of(cells: Sequence[tuple[str, str]]) -> list[str | None]:
    """From each sample's name and cell. One that is missing puts its sample in no group."""
    return [None if lacks_number(cell) else plain_word(cell).casefold() for _, cell in cells]


def _times_of(cells: Sequence[tuple[str, str]]) -> list[float]:
    texts, numerals, times = [cell for _, cell in cells], Numerals(), []
    dates = Dates(texts) if any(map(is_date, texts)) else None
    numerals.survey(texts)
    for name, cell in cells:
        try:
            times.append(days_of(dates.value(cell)) if dates else numerals.value(cell))
        except ValueError as error:
            what = "the cell is empty" if not cell else f"{quote(cell)} {error}"
            raise InputError(f"in {name}, {what}: each sample needs a date or a number") from None
    return times


def _cells(samples: list[Sample], column: str) -> list[tuple[str, str]]:
    cells = [(s.name, s.kept[column]) for s in samples if s.kept and column in s.kept]
    if len(cells) < len(samples):
        raise InputError(
            "the data was read without it: give it to read_features too, or to read_dataset as keep"
        )
    return cells
