"""What is wanted of a table, and how the user says it is written."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from eqs_serve.bundle import Bundle
from eqs_serve.encoders import Column, FeatureEncoder
from eqs_serve.errors import BundleError, InputError, quote
from eqs_serve.settings import check_settings, setting
from eqs_serve.task_kinds import DEFAULT_TASK, TaskKind, kind_of

DECIMAL_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True, slots=True)
class TableFormat:
    encoding: str | None = setting(
        None, "the code page of text that is not Unicode, such as cp1252", kind=str
    )
    decimal: str | None = setting(
        None, "a table's decimal mark (default: detected)", kind=str, choices=tuple(DECIMAL_MARKS)
    )
    header: str = setting(
        "auto", "whether a table's first row names its columns", choices=("auto", "yes", "no")
    )
    sheet: str | None = setting(
        None, "a workbook's sheet, or the part of an .npz file, such as test", kind=str
    )

    def __post_init__(self) -> None:
        check_settings(self)
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"--encoding {quote(self.encoding)} is not a known encoding") from None


class Layout(NamedTuple):
    """The columns of a model's training table. A manifest keeps it as ``settings["table"]``."""

    columns: list[str]  # every column's heading, or "" where it had none
    features: list[int]  # indices into `columns`
    target: int | None  # None for a novelty model that was given no labels
    first_index: int | None = None  # of a LIBSVM file's features
    units: Sequence[str] = ()  # for each feature, what followed its numbers, if any had that

    @property
    def target_heading(self) -> str:
        return "" if self.target is None else self.columns[self.target]

    @classmethod
    def from_record(cls, record: Any, num_features: int) -> Self | None:
        if record is None:
            return None
        try:
            layout = cls(**record)
            places = [*layout.features, *[layout.target] * (layout.target is not None)]
            if (
                all(isinstance(heading, str) for heading in (*layout.columns, *layout.units))
                and len(layout.units) in (0, num_features)
                and all(type(place) is int and 0 <= place < len(layout.columns) for place in places)
                and len(set(places)) == len(places)
                and len(layout.features) == num_features
                and layout.first_index in (None, 0, 1)
            ):
                return layout
        except TypeError:
            pass
        raise BundleError("the model's record of its training table (settings.table) is damaged")


class Schema(NamedTuple):
    """What the user asks of a training table, or what a model knows of the one it was built on."""

    target: str | None = None  # the labels' column: a heading, a position from 1, first or last
    names: Sequence[str] | None = None  # the features, in this order
    number: int | None = None  # of the model's features. None in training.
    ignore: Sequence[str] = ()
    categorical: Sequence[str] = ()  # columns whose numbers are only codes
    columns: Sequence[Column] | None = None  # None for a model that takes only numbers
    labels: Sequence[str] = ()
    layout: Layout | None = None
    task: str = DEFAULT_TASK  # A regression's labels are numbers, and novelty needs none.

    @property
    def kind(self) -> TaskKind:
        return kind_of(self.task)

    @classmethod
    def of_encoder(cls, encoder: FeatureEncoder) -> Self:
        return cls(names=encoder.names, number=encoder.num_features, columns=encoder.columns)

    @classmethod
    def of_bundle(cls, bundle: Bundle | None) -> Self | None:
        """None if the model takes no tables."""
        if bundle is None or bundle.encoder is None:
            return None
        target, record = bundle.settings.get("target"), bundle.settings.get("table")
        return cls.of_encoder(bundle.encoder).trained_on(bundle.labels, target, record, bundle.task)

    def trained_on(
        self, labels: Sequence[str], target: str | None, record: Any, task: str = DEFAULT_TASK
    ) -> Self:
        """With what a manifest remembers. A layout says better than `target` where labels were."""
        layout = Layout.from_record(record, self.number or 0)
        target, labels = None if layout else target, labels if kind_of(task).has_classes else ()
        return self._replace(target=target, labels=labels, layout=layout, task=task)

    def is_used(self, feature: int) -> bool:
        return self.columns is None or self.columns[feature].is_used
