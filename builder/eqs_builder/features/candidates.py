"""The encoders that a table's settings leave open. They take its rows as numbers."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.decomposition import PCA

from eqs_builder.arrays import Floats
from eqs_builder.features.settings import FeatureSettings
from eqs_builder.standardizing import indicators_among, standardizing
from eqs_serve.encoders import FEATURE_MAPS, Column, FeatureEncoder
from eqs_serve.encoders.columns import ranges_of
from eqs_serve.encoders.feature_maps import bounded_angle, within, zz
from eqs_serve.errors import InputError, QasmError, count, quote
from eqs_serve.limits import Limits
from eqs_serve.qasm.placing import template_register
from eqs_serve.qasm.source import decode
from eqs_serve.qasm.template import read_template
from eqs_serve.sources.files.trees import read_file

_MAX_AUTO_ANGLES, _MAX_UNREDUCED, _COMPONENTS = 12, 14, 8
_MAX_AUTO_WIDE = 256  # features, to each of which `auto` may give a qubit
# For angles, radians a standard deviation. For amplitudes, a row's length over the constant.
_SCALES = {
    "amplitude": (0.5, 0.7, 1.0, 1.4, 2.0, 2.8),
    "angle": (0.125, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0),
    "zz": (0.03, 0.06, 0.125, 0.18, 0.25, 0.35, 0.5, 1.0),
    "circuit": (0.008, 0.016, 0.03, 0.06, 0.125, 0.25, 0.5, 1.0, 2.0),
}
_MAX_SPREAD = 12  # the angles' summed variance, past which most pairs of states are orthogonal
# Where the mean goes. A ZZ map's pair terms vanish at π, and an unknown circuit may be one.
_CENTRES = {"amplitude": (0.0,), "angle": (0.0,), "zz": (math.pi,), "circuit": (0.0, math.pi)}
# How far from there a value may go: a third of a turn of its qubit. The two ends of a column are
# then no more alike than each is to the mean, where half a turn each way would make them the same.
_REACHES = {"angle": 2 * math.pi / 3, "zz": math.pi / 3}


class Candidate(NamedTuple):
    encoder: FeatureEncoder
    scaling: str
    feature_scale: float
    components: int | None
    entanglement: str | None = None

    @property
    def is_shallow(self) -> bool:
        """Whether its states have small bonds at any width."""
        return self.encoder.kind == "angle" or self.entanglement == "linear"


Family = list[Candidate]  # which differ only in their scale, in rising order


def circuit_of(settings: FeatureSettings, limits: Limits) -> str | None:
    """The text of the user's own circuit, if `settings` names a file or holds one."""
    given = settings.encoder
    if given.lower() in ("auto", "amplitude", *FEATURE_MAPS):
        return None
    is_text = ";" in given and "input" in given
    if not (is_text or Path(given).is_file()):
        raise InputError(
            f"--encoder must be amplitude, angle, zz or a file, and {quote(given, 200)} is none"
        )
    source = given if is_text else read_file(Path(given), limits.max_bytes)
    try:
        inputs_of(source, limits)
    except QasmError as error:
        raise error.in_file("the encoder" if is_text else given) from None
    return decode(source, limits.max_bytes).decode(errors="replace")


def inputs_of(qasm: str | bytes, limits: Limits) -> tuple[str, ...]:
    return read_template(qasm, limits, template_register(qasm, limits)).inputs


def candidates(
    rows: Floats,
    columns: tuple[Column, ...],
    settings: FeatureSettings,
    limits: Limits,
    allow_wide: bool = False,
    by_qubit: bool = False,
) -> list[Family]:
    """Those to choose among, the default first. `rows` is what `expand` makes of the cells.

    A kernel that compares `by_qubit` needs each feature to show in a qubit, and larger angles.
    """
    qasm = circuit_of(settings, limits)

    def of_kind(kind: str, settings: FeatureSettings = settings) -> list[Family]:
        return _of_kind(kind, qasm, rows, columns, settings, limits, by_qubit)

    if qasm or settings.encoder.lower() != "auto":
        return of_kind("circuit" if qasm else settings.encoder.lower())
    if by_qubit:
        fits = rows.shape[1] <= min(_MAX_AUTO_WIDE, limits.max_qubits if allow_wide else 0)
        components = settings.components or ("all" if fits else None)
        return of_kind("angle", replace(settings, components=components))
    size, amplitudes = settings.num_components or rows.shape[1], of_kind("amplitude")[::-1]
    if size <= min(_MAX_AUTO_ANGLES, limits.dense_qubits) or settings.components == "all":
        return of_kind("angle") + amplitudes
    if allow_wide and may_be_wide(size, limits):
        whole = replace(settings, components=settings.components or "all")
        return amplitudes + of_kind("angle", whole) * (settings.scaling != "none")
    return amplitudes


def may_be_wide(size: int, limits: Limits) -> bool:
    """Whether a qubit for each of so many values needs matrix products, and is worth a try."""
    return limits.dense_qubits < size <= min(_MAX_AUTO_WIDE, limits.max_qubits)


def keeping_distances(families: list[Family]) -> list[Family]:
    """Encoders under which a farther row stays a farther one, as a novelty model needs.

    Angles that stop short would pile far rows up, and a pile looks normal. Raw amplitudes are left
    out where there is a choice, as they lose a row's length.
    """

    def bounded(candidate: Candidate) -> Candidate:
        if (encoder := candidate.encoder).kind != "angle":
            return candidate
        return candidate._replace(encoder=replace(encoder, qasm=bounded_angle(encoder.num_qubits)))

    kept = [f for f in families if f[0].encoder.kind != "amplitude" or f[0].encoder.constant]
    return [[*map(bounded, family)] for family in kept or families]


def _of_kind(
    kind: str,
    qasm: str | None,
    rows: Floats,
    columns: tuple[Column, ...],
    settings: FeatureSettings,
    limits: Limits,
    by_qubit: bool,
) -> list[Family]:
    """The encoder of the rows as they are, and then those of the standardized rows."""
    width, components, scale = rows.shape[1], settings.num_components, settings.feature_scale
    if settings.components is None and kind in FEATURE_MAPS and width > _MAX_UNREDUCED:
        components = min(_COMPONENTS, len(rows))
    size, is_indicator = components or width, indicators_among(columns)
    entanglement = "full" if settings.entanglement == "auto" else settings.entanglement
    pairs, found = entanglement if kind == "zz" else None, []
    _check_size(kind, qasm, size, rows, is_indicator.any(), limits)
    if pairs == "full" and size > limits.dense_qubits:
        raise InputError(
            f"zz on all pairs of {size:,} qubits is too entangled to simulate: pass --entanglement "
            f"linear, or at most {limits.dense_qubits} --components"
        )
    register = template_register(qasm, limits) if qasm else None
    if kind in FEATURE_MAPS:
        qasm = zz(size, pairs) if pairs else FEATURE_MAPS[kind](size)
    # Only amplitudes and a user's circuit have a meaning of their own for raw numbers.
    may_be_raw = kind not in FEATURE_MAPS and not (scale or components or is_indicator.any())
    if settings.scaling == "none" or (settings.scaling == "auto" and may_be_raw):
        factor = scale or 1.0
        weights, offset = _reduced(rows, np.ones(width), np.zeros(width), components)
        encoder = FeatureEncoder(kind, weights * factor, offset * factor, qasm, register=register)
        found.append([Candidate(encoder, "none", factor, components, pairs)])
    if settings.scaling == "none":
        return found
    ranges = ranges_of(columns)
    weights, offset, length = _standardized(rows.clip(*ranges), is_indicator, components)
    farthest, reach = _farthest(weights, offset, ranges), _REACHES.get(kind, math.inf)
    unit, constant = (1 / length, 1.0) if kind == "amplitude" else (1.0, 0.0)
    for centre in _CENTRES[kind]:
        found.append([])
        for factor in [scale] if scale else _scales(kind, 1 if by_qubit else size, length):
            scaled = weights * factor * unit, offset * factor * unit + centre
            text = qasm
            if qasm and factor * farthest > reach:
                text = within(qasm, centre - reach, centre + reach)
            encoder = FeatureEncoder(kind, *scaled, text, constant, register=register)
            found[-1].append(Candidate(encoder, "standard", factor, components, pairs))
    return found


def _farthest(weights: Floats, offset: Floats, ranges: Floats) -> float:
    """The largest size of a value, for any row of numbers within `ranges`."""
    middles, halves = ranges[0] / 2 + ranges[1] / 2, ranges[1] / 2 - ranges[0] / 2
    times = np.multiply if weights.ndim == 1 else np.matmul
    return float((np.abs(times(middles, weights) + offset) + times(halves, np.abs(weights))).max())


def _scales(kind: str, size: int, length: float) -> list[float]:
    """Those worth trying for `size` standardized values, of a row that is usually so long.

    An overlap is a product over the qubits, so a wide map needs smaller angles for the same one.
    """
    if kind in FEATURE_MAPS and size > _MAX_UNREDUCED:
        shrinking = min(math.sqrt(_COMPONENTS) / length, 1)
        return [float(f"{scale * shrinking:.2g}") for scale in _scales(kind, _COMPONENTS, length)]
    largest = max(1, math.sqrt(_MAX_SPREAD / size)) if kind == "angle" else math.inf
    return [scale for scale in _SCALES[kind] if scale <= largest]


def _check_size(
    kind: str, qasm: str | None, size: int, rows: Floats, has_categories: object, limits: Limits
) -> None:
    has = f"the data has {count(rows.shape[1], 'feature')}"
    has += ", counting one for each category," if has_categories else ""
    if size > rows.shape[1] or (size != rows.shape[1] and size > len(rows)):
        raise InputError(f"--components is {size:,}, and {has} in {count(len(rows), 'row')}")
    if qasm is not None and size != (inputs := len(inputs_of(qasm, limits))):
        has = has.rstrip(",") if size == rows.shape[1] else f"{has} reduced to {size:,}"
        advice = f": pass --components {inputs}, or --ignore some" if inputs < rows.shape[1] else ""
        raise InputError(f"the encoder has {count(inputs, 'input')}, and {has}{advice}")
    qubits = size if kind in FEATURE_MAPS else (size - 1).bit_length() * (qasm is None)
    if qubits > limits.max_qubits:
        raise InputError(
            f"the encoder would need {qubits:,} qubits, over the limit of {limits.max_qubits:,} "
            "(--max-qubits): pass fewer --components"
        )


def _standardized(
    rows: Floats, is_indicator: NDArray[np.bool_], components: int | None
) -> tuple[Floats, Floats, float]:
    """The map to mean 0 and a variance of 1, and the usual length of a row after it."""
    factors, offsets, length = standardizing(rows, is_indicator)
    weights, offset = _reduced(rows, factors, offsets, components)
    if components is not None:
        spread = max(math.sqrt((rows @ weights).var(axis=0).mean()), 1e-13)
        return weights / spread, offset / spread, math.sqrt(components)
    return weights, offset, length


def _reduced(
    rows: Floats, factors: Floats, offset: Floats, components: int | None
) -> tuple[Floats, Floats]:
    """A scaling of each column, followed by the projection on principal components."""
    if components is None:
        return factors, offset
    if components > len(rows):
        raise InputError(f"--components is {components:,}, and there are only {len(rows)} rows")
    with np.errstate(invalid="ignore"):  # PCA divides by a total variance that may be zero.
        fitted = PCA(components, random_state=0).fit(rows * factors + offset)
    return factors[:, None] * fitted.components_.T, (offset - fitted.mean_) @ fitted.components_.T
