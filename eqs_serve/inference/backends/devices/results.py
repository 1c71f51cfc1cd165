"""Reading a job's result, which is believed only if it is what was asked for."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from eqs_serve.errors import DeviceError, count

# IonQ rounds frequencies to counts, and IBM's twirling rounds the shots up to a multiple of 64.
_FEWEST, _MOST, _SPARE_SHOTS = 0.95, 1.1, 64


def is_a_back_ends(result: Any) -> bool:
    return hasattr(result, "get_counts")


def read_result(result: Any, widths: Sequence[int], shots: int) -> list[Counter[int]]:
    """For each circuit, the shots of each outcome, whose lowest bit is classical bit 0.

    Args:
        result: A back end's `Result`, or a sampler's `PrimitiveResult`.
        widths: The bits that each circuit measures.
        shots: What each circuit was to get.
    """
    found = _of_backend(result) if is_a_back_ends(result) else list(map(_of_sampler, result))
    if len(found) != len(widths):
        raise DeviceError(f"{count(len(found), 'result')} came for {count(len(widths), 'circuit')}")
    for number, ((counts, lengths), width) in enumerate(zip(found, widths, strict=True), 1):
        lengths |= {bits for outcome in counts if (bits := outcome.bit_length()) > width}
        if wrong := lengths - {width}:
            came = f"outcomes of {count(max(wrong), 'bit')} came"
            raise DeviceError(f"circuit {number} measures {count(width, 'bit')}, and {came}")
        if any(times < 0 or times % 1 for times in counts.values()):
            raise DeviceError(f"the counts of circuit {number} are not whole numbers of shots")
        total = int(sum(counts.values()))
        if not _FEWEST * shots <= total <= _MOST * shots + _SPARE_SHOTS:
            came = f"{total:,} came"
            raise DeviceError(f"circuit {number} was to get {count(shots, 'shot')}, and {came}")
    return [Counter({k: int(times) for k, times in counts.items()}) for counts, _ in found]


def _of_sampler(result: Any) -> tuple[dict[int, Any], set[int]]:
    (bits,) = result.data.values()
    return bits.get_int_counts(), {bits.num_bits}


def _of_backend(result: Any) -> list[tuple[dict[int, Any], set[int]]]:
    """Each circuit's counts, and the widths that their keys state.

    Per-shot `memory` is not used: it is optional, and vendors spell it in different ways.
    """
    for part in (result, *result.results):
        if not getattr(part, "success", False):
            raise DeviceError(f"its result reports a failure: {getattr(part, 'status', None)}")
    found = []
    for counts in map(result.get_counts, range(len(result.results))):
        if numbers := getattr(counts, "int_raw", None):  # Only a header gives numbers a width.
            found.append((numbers, {counts.memory_slots} - {None, 0}))
        else:
            strings = {key.replace(" ", ""): times for key, times in counts.items()}
            found.append(({int(k, 2): times for k, times in strings.items()}, {*map(len, strings)}))
    return found
