"""Finding the qubits that a whole set of circuits leaves idle."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress

from eqs_serve.errors import InputError, QasmError
from eqs_serve.limits import Limits
from eqs_serve.qasm.reader import Footprint, find_footprint
from eqs_serve.qasm.register import Register, name_qubits

_QUORUM = 10  # So many circuits of one width, with nothing to leave out, speak for the whole set.


def find_register(texts: Iterable[str | bytes], limits: Limits) -> Register | None:
    """`register_for` the texts that can be read."""

    def footprints() -> Iterator[Footprint]:
        for text in texts:
            with suppress(QasmError):
                yield find_footprint(text, limits)

    return register_for(footprints(), limits)


def template_register(text: str | bytes, limits: Limits) -> Register | None:
    """The qubits that a template's gates act on, unless that is all. No row can use another."""
    width, touched, _ = find_footprint(text, limits, takes_inputs=True)
    return Register(width, tuple(touched)) if 0 < len(touched) < width else None


def register_for(footprints: Iterable[Footprint], limits: Limits) -> Register | None:
    """The register of the width that fits most circuits, or None to simulate all their qubits.

    Raises:
        InputError: Together, the circuits act on more qubits than `limits` allow, or are small
            ones that lie all over a chip.
    """
    tally = Counter[tuple[int, bool]]()
    touched: dict[tuple[int, bool], set[int]] = {}
    sizes = Counter[int]()
    for width, qubits, is_physical in footprints:
        sizes[len(qubits)] += 1
        tally[kind := (width, is_physical)] += 1
        touched.setdefault(kind, set()).update(qubits)
        is_plain = len(touched[kind]) == width <= limits.max_qubits
        if is_plain and not is_physical and tally[kind] >= _QUORUM:
            return None

    def fitting(width: int) -> list[tuple[int, bool]]:
        return [kind for kind in tally if kind[0] == width or (kind[1] and kind[0] < width)]

    width = max(((sum(map(tally.__getitem__, fitting(w))), w) for w, _ in tally), default=(0, 0))[1]
    active = sorted({qubit for kind in fitting(width) for qubit in touched[kind]})
    cause = None
    if len(active) > limits.max_qubits:
        cause = f"over the limit of {limits.max_qubits} (--max-qubits)"
    elif limits.dense_qubits < len(active) < width and _is_scattered(sizes, len(active)):
        cause = f"though no one of them on more than {max(sizes)}"
    if cause:
        raise InputError(
            f"together, the circuits act on {name_qubits(active)}: {len(active)} in all, {cause}. "
            "Transpile them all to the same qubits"
        )
    return Register(width, tuple(active)) if 0 < len(active) < width else None


def _is_scattered(sizes: Counter[int], num_active: int) -> bool:
    """Whether these look like one small circuit, which a transpiler put in many places.

    Sparse rows of a wide map also leave most qubits alone, but differ in how many.
    """
    return sizes.most_common(1)[0][1] > 0.8 * sizes.total() and 2 * max(sizes) < num_active
