"""A state while gates act on it, and its compression.

`pool` holds the tensors. Qubit q's is at ``sites[q, START]``, has the shape (``sites[q, BOND]``, 2,
``sites[q + 1, BOND]``), and may grow to ``sites[q, ROOM]`` entries there. `marks` and `tally` hold
the numbers named below. `work` is scratch.
"""

from eqs_serve.engine.contract import Floats
from eqs_serve.engine.mps.factoring import ROUNDING, Entries, factor
from eqs_serve.engine.mps.fusion import Integers
from eqs_serve.jit import helper, inline

START, ROOM, BOND, RANK, ROLE = range(5)  # The last two describe the gate that is being applied.
# In `marks`: tensors before LEFT are left-orthonormal, and those after RIGHT right-orthonormal.
# TOP is the pool's first free entry. WORK counts multiplications. The state's norm has DRIFTED if
# a matrix was only nearly unitary.
LEFT, RIGHT, TOP, WORK, DRIFTED, MAX_BOND = range(6)
DISCARDED = 0  # in `tally`

# One compression may drop this share of the weight, and all of them together MAX_DISCARDED.
_CUTOFF, MAX_DISCARDED = 1e-13, 1e-9


@inline
def size_at(sites: Integers, qubit: int) -> int:
    size: int = 2 * sites[qubit, BOND] * sites[qubit + 1, BOND]
    return size


@inline
def copy(target: Entries, to: int, source: Entries, start: int, size: int) -> None:
    for index in range(size):
        target[to + index] = source[start + index]


@helper
def _push_right(pool: Entries, sites: Integers, work: Entries, qubit: int) -> int:
    """Make a tensor left-orthonormal. Returns the multiplications."""
    start, rows, bond = sites[qubit, START], 2 * sites[qubit, BOND], sites[qubit + 1, BOND]
    for row in range(rows):
        for column in range(bond):
            work[column * rows + row] = pool[start + row * bond + column]
    rank, basis, coordinates, _ = factor(work, bond, rows, ROUNDING, bond)
    for row in range(rows):
        for column in range(rank):
            pool[start + row * rank + column] = work[basis + column * rows + row]
    start, columns = sites[qubit + 1, START], 2 * sites[qubit + 2, BOND]
    product = 3 * bond * rows
    for row in range(rank):
        at = product + row * columns
        for column in range(columns):
            work[at + column] = 0
        for inner in range(bond):
            value = work[coordinates + row * bond + inner]
            if value != 0:
                for column in range(columns):
                    work[at + column] += value * pool[start + inner * columns + column]
    copy(pool, start, work, product, rank * columns)
    sites[qubit + 1, BOND] = rank
    multiplications: int = rank * bond * (2 * rows + columns)
    return multiplications


@helper
def _push_left(
    pool: Entries, sites: Integers, work: Entries, qubit: int, tolerance: float, most: int
) -> tuple[int, float]:
    """Make a tensor right-orthonormal, on at most `most` rows.

    Returns the multiplications, or 0 if those rows are too few, and the share of weight dropped.
    """
    start, bond, columns = sites[qubit, START], sites[qubit, BOND], 2 * sites[qubit + 1, BOND]
    copy(work, 0, pool, start, bond * columns)
    rank, basis, coordinates, dropped = factor(work, bond, columns, tolerance, most)
    if rank > most:
        return 0, 0.0
    copy(pool, start, work, basis, rank * columns)
    start, rows = sites[qubit - 1, START], 2 * sites[qubit - 1, BOND]
    for row in range(rows):
        copy(work, 0, pool, start + row * bond, bond)
        for column in range(rank):
            value = 0j
            for inner in range(bond):
                value += work[inner] * work[coordinates + column * bond + inner]
            pool[start + row * rank + column] = value
    sites[qubit, BOND] = rank
    return rank * bond * (2 * columns + rows), dropped


@helper
def compress(
    pool: Entries,
    sites: Integers,
    work: Entries,
    marks: Integers,
    tally: Floats,
    low: int,
    high: int,
) -> bool:
    """Shrink the bonds between two qubits, and leave the whole norm in the lower one.

    False if a bond has to stay over the limit. Weight is dropped only where both sides are
    orthonormal, since only there is a tensor's weight the state's.
    """
    for qubit in range(marks[LEFT], high):
        marks[WORK] += _push_right(pool, sites, work, qubit)
    for qubit in range(max(marks[RIGHT], high), low, -1):
        may_drop = qubit <= high and tally[DISCARDED] + 2 * _CUTOFF < MAX_DISCARDED
        tolerance = _CUTOFF if may_drop else ROUNDING
        multiplications, dropped = _push_left(pool, sites, work, qubit, tolerance, marks[MAX_BOND])
        if not multiplications:
            return False
        marks[WORK] += multiplications
        tally[DISCARDED] += dropped
    marks[LEFT] = marks[RIGHT] = low
    return True
