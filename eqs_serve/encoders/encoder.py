"""A row to a circuit: cells to numbers, scaling, then amplitudes or a template."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.encoders.batches import PLAIN_NUMBERS, EncodedRows, as_table, read_columns
from eqs_serve.encoders.columns import (
    Cell,
    Column,
    column_title,
    finite_number,
    ranges_of,
)
from eqs_serve.errors import InputError, count, quote
from eqs_serve.familiarity import Familiarity
from eqs_serve.limits import MAX_WIDTH, Limits
from eqs_serve.qasm import Circuit, Register
from eqs_serve.qasm.template import NOT_FINITE, Floats, Template, read_template
from eqs_serve.qasm.variants import Variants

KINDS = ("amplitude", "angle", "zz", "circuit")
Row = Sequence[Cell] | Mapping[str, Cell] | NDArray[Any]
_TEMPLATE_LIMITS = Limits(max_qubits=MAX_WIDTH, max_work=2**62)
_MAX_WARNINGS = 8  # for one row
_NO_GATES, _NO_SLOTS = Circuit.from_operations(1, []), np.empty((0, 2), np.int64)


@dataclass(frozen=True, slots=True)
class FeatureEncoder:
    """The values that reach the circuit are ``row * weights + offset``, or ``row @ weights + …``.

    With `qasm`, they are its inputs. Without, they are amplitudes: followed by `constant` unless
    that is zero, filled up with zeros, and normalized.

    Args:
        kind: One of `KINDS`. Only ``amplitude`` has no `qasm`.
        weights: (numbers,), or (numbers, values). Without `columns`, each feature is one number.
        offset: (values,).
        qasm: OpenQASM 3 with an ``input`` for each value.
        constant: One more amplitude, which keeps a row's length from being lost.
        names: Of the features, so that a row may be given by name.
        columns: What training saw of each feature. With them, a row may hold categories and
            missing cells, and an unusual one gets warnings.
        register: Where the simulated qubits are among those of a wider `qasm`, or of a chip.
        saturates: Whether a number past its column's training range counts as that range's end.
        familiarity: What tells how ordinary a row's numbers look.

    >>> FeatureEncoder("amplitude", np.ones(2), np.zeros(2)).encode([0, 5]).initial.real.tolist()
    [0.0, 1.0]
    """

    kind: str
    weights: Floats
    offset: Floats
    qasm: str | None = None
    constant: float = 0.0
    names: tuple[str, ...] | None = None
    template: Template | None = field(init=False, repr=False, compare=False)
    columns: tuple[Column, ...] | None = None
    # (2, features). A row of numbers between these two needs no look at its cells.
    _ordinary: Floats | None = field(default=None, init=False, repr=False, compare=False)
    register: Register | None = None
    saturates: bool = False
    # (2, numbers), if it saturates.
    _ranges: Floats | None = field(default=None, init=False, repr=False, compare=False)
    familiarity: Familiarity | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS or (self.kind == "amplitude") != (self.qasm is None):
            raise InputError(f"the encoder's kind, {quote(self.kind)}, does not fit its circuit")
        qasm, register = self.qasm, self.register
        template = None if qasm is None else read_template(qasm, _TEMPLATE_LIMITS, register)
        object.__setattr__(self, "template", template)
        shape = (len(template.inputs) if template else self.offset.size,)
        if not (self.weights.size and self.weights.shape[-1:] == self.offset.shape == shape):
            raise InputError(f"the encoder's scaling must give {count(shape[0], 'value')}")
        if not all(np.isfinite(part).all() for part in (self.weights, self.offset, self.constant)):
            raise InputError("the encoder's scaling must be finite")
        if self.names is not None and len(self.names) != self.num_features:
            raise InputError("the encoder needs one name for each feature")
        if self.columns is not None and sum(c.width for c in self.columns) != len(self.weights):
            raise InputError("the encoder needs a weight for each number that its columns give")
        if self.familiarity is not None and self.familiarity.size != len(self.weights):
            raise InputError("the encoder's familiarity is for another count of numbers")
        bounds = [column.bounds for column in self.columns or ()] or [(-np.inf, np.inf)]
        ordinary = np.array(bounds).T.clip(-1.7e308, 1.7e308) if self.is_numeric else None
        object.__setattr__(self, "_ordinary", ordinary)
        ranges = ranges_of(self.columns) if self.saturates and self.columns else None
        object.__setattr__(self, "_ranges", ranges)

    @property
    def num_features(self) -> int:
        return len(self.weights if self.columns is None else self.columns)

    @property
    def is_numeric(self) -> bool:
        """Whether every feature is a number, and is used."""
        return all(column.is_used and column.categories is None for column in self.columns or ())

    @property
    def num_qubits(self) -> int:
        if self.template is not None:
            return self.template.blank.num_qubits
        return max((len(self.offset) + bool(self.constant) - 1).bit_length(), 1)

    def encode(self, row: Row) -> Circuit:
        """The circuit for one row, whose cells come in order or by name.

        Its `warnings` name the cells that are unlike any in training, and its `excess` sums theirs.
        """
        encoded = self.encode_all([row])
        if encoded.errors:
            raise encoded.errors.pop(0)
        circuit: Circuit = encoded.circuits[0]
        return replace(
            circuit,
            warnings=encoded.warnings.get(0, ()),
            excess=encoded.excess.get(0, 0.0),
            familiarity=None if encoded.familiarity is None else encoded.familiarity.item(),
        )

    def encode_all(self, rows: Sequence[Any] | NDArray[Any]) -> EncodedRows:
        """`encode` for each row, with the errors and the warnings apart."""
        numbers, unusual = self.read_ordinary(rows)
        warnings: dict[int, tuple[str, ...]] = {}
        errors, excess = {}, {}
        for index in unusual:
            try:
                _, numbers[index], doubts, far = self._read(rows[index])
            except InputError as error:
                numbers[index], errors[index] = 0, error.with_traceback(None)
            else:
                if doubts:
                    warnings[index], excess[index] = doubts, far
        read = numbers
        if self._ranges is not None:
            numbers = np.minimum(np.maximum(numbers, self._ranges[0]), self._ranges[1])
        with np.errstate(all="ignore"):
            # A product for each row, so that no last bit depends on the rest of the batch.
            weights, is_flat = self.weights, self.weights.ndim == 1
            values = numbers * weights if is_flat else (numbers[:, None] @ weights)[:, 0]
            values += self.offset
            bind = self._amplitudes if self.template is None else self.template.bind_all
            circuits, is_bound = bind(values)
        if errors or not is_bound.all():
            for index in np.flatnonzero(~is_bound).tolist():
                errors.setdefault(index, self._refusal(values[index]))
                warnings.pop(index, None)
                excess.pop(index, None)
            kept = np.delete(np.arange(len(rows)), list(errors))
            circuits, read = circuits[kept], read[kept]
        familiarity = None if self.familiarity is None else self.familiarity.of_rows(read)
        return EncodedRows(circuits, read, familiarity, warnings, excess, errors)

    def excess_of(self, rows: Sequence[Any]) -> Floats:
        """For each row, the sum of its cells' `Column.excess`."""
        excess = np.zeros(len(rows))
        for index in self.read_ordinary(rows)[1] if self.columns else ():
            excess[index] = self._read(rows[index])[3]
        return excess

    def no_circuits(self) -> Variants:
        """An empty batch, which shows the gates that all rows have."""
        bind = self._amplitudes if self.template is None else self.template.bind_all
        return bind(np.empty((0, len(self.offset))))[0]

    def read_ordinary(self, rows: Sequence[Any] | NDArray[Any]) -> tuple[Floats, Sequence[int]]:
        """The numbers that the rows become, but for the listed ones, which need a closer look."""
        table = as_table(rows, self.num_features)
        if table is not None and table.dtype.kind == "f" and self._ordinary is not None:
            is_inside = (self._ordinary[0] <= table) & (table <= self._ordinary[1])
            if is_inside.all():
                return table, ()
            numbers, is_ordinary = table.copy(), is_inside.all(axis=1)
        elif table is not None and self.columns is not None:
            numbers, is_ordinary = read_columns(table, self.columns)
        else:
            return np.zeros((len(rows), len(self.weights))), range(len(rows))
        return numbers, np.flatnonzero(~is_ordinary).tolist()

    def some_row(self) -> Row:
        """A typical one, if the columns are known. Otherwise it may be outside the domain."""
        return [column.typical for column in self.columns or ()] or np.ones(self.num_features)

    def warm_up(self) -> None:
        """Load the compiled code."""
        self.encode_all([self.some_row()])

    def check(self, row: Any) -> NDArray[Any]:
        """A row's cells in the encoder's order, or an `InputError` naming the fault."""
        return self._read(row)[0]

    def _read(self, row: Any) -> tuple[NDArray[Any], Floats, tuple[str, ...], float]:
        """The row's cells, the numbers that they become, the warnings and the excess."""
        is_array = type(row) is np.ndarray and row.dtype.kind in "fiu"
        row = self._in_full(row if is_array else self._listed(row))
        if self._ordinary is not None and (is_array or set(map(type, row)) <= PLAIN_NUMBERS):
            with contextlib.suppress(OverflowError):
                numbers = np.asarray(row, np.float64)
                is_inside = (self._ordinary[0] <= numbers) & (numbers <= self._ordinary[1])
                if is_inside.all():
                    return numbers, numbers, (), 0.0
                if self.columns and np.isfinite(numbers).all():
                    doubts = {
                        index: self.columns[index].numbers(numbers.item(index), self.saturates)[1]
                        for index in np.flatnonzero(~is_inside).tolist()
                    }
                    return numbers, numbers, *self._summed_up(doubts, numbers.tolist())
        cells: list[Cell] = []
        for index, value in enumerate(row.tolist() if isinstance(row, np.ndarray) else row):
            try:
                cells.append((self.columns[index].cell if self.columns else finite_number)(value))
            except ValueError as wanted:
                place = f"features[{index}]"
                place += f" ({quote(self.names[index])})" if self.names else ""
                raise InputError(f"{place} must be {wanted}, not {quote(value)}") from None
        if self.columns is None:
            return np.array(cells), np.array(cells), (), 0.0
        pairs = zip(self.columns, cells, strict=True)
        parts = [column.numbers(cell, self.saturates) for column, cell in pairs]
        numbers = np.array([number for part, _ in parts for number in part])
        doubts = {index: doubt for index, (_, doubt) in enumerate(parts) if doubt}
        checked = np.array(cells, np.float64 if self.is_numeric else object)
        return checked, numbers, *self._summed_up(doubts, cells)

    def _summed_up(
        self, doubts: Mapping[int, str | None], cells: Sequence[Cell]
    ) -> tuple[tuple[str, ...], float]:
        """A row's warnings and its excess, to which only a cell in doubt can add."""
        assert self.columns is not None
        warnings = [f"{self.title(index)} {doubt}" for index, doubt in doubts.items() if doubt]
        if len(warnings) > _MAX_WARNINGS:
            warnings[_MAX_WARNINGS - 1 :] = [
                f"{len(warnings) - _MAX_WARNINGS + 1:,} more columns are unlike any in training"
            ]
        return tuple(warnings), sum(self.columns[index].excess(cells[index]) for index in doubts)

    def _listed(self, row: Any) -> Sequence[Any]:
        if not isinstance(row, list | tuple):
            names = self.names or [str(number + 1) for number in range(self.num_features)]
            if hasattr(row, "keys") and any(name in row for name in names):
                for index, name in enumerate(names):
                    if name not in row and (self.columns is None or self.columns[index].is_used):
                        advice = ": give null for a cell that has no value" * bool(self.columns)
                        raise InputError(f"the feature {quote(name)} is missing{advice}")
                row = [row.get(name) for name in names]
            elif isinstance(row, Mapping):
                listed = ", ".join(map(quote, names[:5])) + ", …" * (len(names) > 5)
                raise InputError(f"features names none of the model's columns: {listed}")
            elif hasattr(row, "tolist"):
                row = row.tolist()
        if isinstance(row, str | bytes) or not isinstance(row, Sequence):
            raise InputError(f"features must be a list of numbers, not {quote(row)}")
        return row

    def _in_full(self, row: Any) -> Any:
        """A cell for each feature. A row may leave out all the unused ones."""
        shape = row.shape if type(row) is np.ndarray else (len(row),)
        if shape == (self.num_features,):
            return row
        if self.columns and shape == (sum(column.is_used for column in self.columns),):
            cells = iter(row)
            return [next(cells) if column.is_used else None for column in self.columns]
        found = f"{len(row):,}" if len(shape) == 1 else f"an array of shape {shape}"
        raise InputError(f"the model takes {count(self.num_features, 'feature')}, not {found}")

    def title(self, index: int) -> str:
        return column_title(self.names, index)

    def _amplitudes(self, values: Floats) -> tuple[Variants, NDArray[np.bool_]]:
        """As `Template.bind_all`."""
        amplitudes, end = np.zeros((len(values), 1 << self.num_qubits)), len(self.offset)
        amplitudes[:, :end], amplitudes[:, end : end + 1] = values, self.constant
        largest = np.abs(amplitudes).max(axis=1)
        amplitudes /= largest[:, None]
        amplitudes /= np.sqrt(np.vecdot(amplitudes, amplitudes))[:, None]
        blank, no_gates = _NO_GATES.widened(self.num_qubits), np.empty((len(values), 0, 4), complex)
        circuits = Variants(blank, _NO_SLOTS, no_gates, amplitudes.astype(np.complex64))
        return circuits, (largest > 0) & (largest < np.inf)

    def _refusal(self, values: Floats) -> InputError:
        if self.template is not None:
            return InputError(NOT_FINITE)
        reason = "are too large" if values.any() else "are all zero"
        return InputError(f"the features {reason}, so no state has them as its amplitudes")
