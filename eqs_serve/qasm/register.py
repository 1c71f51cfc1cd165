"""Which of a wide circuit's qubits are simulated."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from eqs_serve.errors import InputError, QasmError, count
from eqs_serve.limits import MAX_WIDTH
from eqs_serve.qasm.circuit import Circuit, Operation, qubits_of

_MAX_NAMED = 30


@dataclass(frozen=True, slots=True)
class Register:
    """Of `width` declared qubits, those in `active` are a model's own, as its qubits 0, 1, ….

    The others are idle: they are not simulated, and no gate may act on them.

    Args:
        width: How many qubits a text declares, or one more than its highest physical qubit.
        active: The qubits that gates acted on in training, in rising order.

    Raises:
        InputError: `active` is empty, does not rise, or does not fit `width`.

    >>> str(Register(127, (60, 61, 72)))
    'qubits 60, 61, 72 of 127'
    """

    width: int
    active: tuple[int, ...]

    def __post_init__(self) -> None:
        bounded = (-1, *self.active, self.width)
        if not self.active or list(bounded) != sorted(set(bounded)) or self.width > MAX_WIDTH:
            raise InputError(
                f"a register has at most {MAX_WIDTH:,} qubits, and lists one or more of them as "
                f"active, in rising order: not {name_qubits(self.active)} of {self.width}"
            )

    def __str__(self) -> str:
        return f"{name_qubits(self.active)} of {self.width}"

    def takes(self, width: int) -> bool:
        """Whether a circuit may declare so many. Physical qubits leave a chip's size open."""
        return width == self.width or width > self.width == self.active[-1] + 1

    def check(self, touched: Iterable[int], max_qubits: int) -> None:
        """Refuse gates on idle qubits, where a model has learned nothing."""
        if idle := sorted(set(touched).difference(self.active)):
            raise QasmError(
                f"gates act on {name_qubits(idle)}, idle in training, which used {self}: transpile "
                "the circuit to those, or build from circuits like this one"
            )
        if (size := len(self.active)) > max_qubits:
            limit = f"the limit of {max_qubits} (--max-qubits)"
            raise QasmError(f"the model simulates {size} qubits, over {limit}")

    def place(self, operations: Iterable[Operation], max_qubits: int) -> Circuit:
        """The circuit to simulate for operations that number their qubits up to `width`."""
        listed = list(operations)
        self.check((qubit for operation in listed for qubit in operation.qubits), max_qubits)
        place_of = {qubit: place for place, qubit in enumerate(self.active)}
        return Circuit.from_operations(len(self.active), (moved(o, place_of) for o in listed))

    def fit(self, circuit: Circuit, max_qubits: int) -> Circuit:
        """The circuit to simulate for one that was read with this register or without."""
        if circuit.num_qubits == len(self.active):
            return circuit
        if not self.takes(circuit.num_qubits) or circuit.initial is not None:
            raise self.misfit(circuit.num_qubits)
        placed = self.place(circuit, max_qubits)
        placed.operations["position"] = circuit.operations["position"]
        return replace(placed, source=circuit.source)

    def misfit(self, width: int) -> QasmError:
        takes = f"{self.width}, or only its {len(self.active)} active ones"
        return QasmError(f"the circuit has {count(width, 'qubit')}, and the model takes {takes}")


def moved(operation: Operation, place_of: Mapping[int, int] | Sequence[int]) -> Operation:
    """The same operation, with each qubit at another place."""
    matrix, targets, *masks = operation
    controls, values = (sum(1 << int(place_of[q]) for q in qubits_of(mask)) for mask in masks)
    return Operation(matrix, tuple(place_of[qubit] for qubit in targets), controls, values)


def name_qubits(qubits: Sequence[int]) -> str:
    listed = ", ".join(map(str, qubits[:_MAX_NAMED])) + ", …" * (len(qubits) > _MAX_NAMED)
    return f"qubit{'s' * (len(qubits) != 1)} {listed or 'none'}"
