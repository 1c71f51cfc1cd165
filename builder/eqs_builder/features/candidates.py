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
from eqs_serve.encoders.feature_maps import bounded_angle
from eqs_serve.errors import InputError, QasmError, count, quote
from eqs_serve.limits import Limits
from eqs_serve.qasm.placing import template_register
from eqs_serve.qasm.source import decode
from eqs_serve.qasm.template import read_template
from eqs_serve.sources.files.trees import read_file

_MAX_AUTO_ANGLES, _MAX_UNREDUCED, _COMPONENTS = 12, 14, 8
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


class Candidate(NamedTuple):
    encoder: FeatureEncoder
    scaling: str
    feature_scale: float
    components: int | None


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
    rows: Floats, columns: tuple[Column, ...], settings: FeatureSettings, limits: Limits
) -> list[Family]:
    """Those to choose among, the default first. `rows` is what `expand` makes of the cells."""
    qasm = circuit_of(settings, limits)
    is_indicator = indicators_among(columns)

    def of_kind(kind: str) -> list[Family]:
        return _of_kind(kind, qasm, rows, is_indicator, settings, limits)

    if qasm or settings.encoder.lower() != "auto":
        return of_kind("circuit" if qasm else settings.encoder.lower())
    is_narrow = (settings.components or rows.shape[1]) <= min(_MAX_AUTO_ANGLES, limits.dense_qubits)
    return (of_kind("angle") if is_narrow else []) + of_kind("amplitude")[::-1]


def without_look_alikes(families: list[Family]) -> list[Family]:
    """Encoders under which no far row looks like a near one, as it would after a full turn.

    Raw amplitudes are left out where there is a choice, as they lose a row's length.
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
    is_indicator: NDArray[np.bool_],
    settings: FeatureSettings,
    limits: Limits,
) -> list[Family]:
    """The encoder of the rows as they are, and then those of the standardized rows."""
    width, components, scale, found = rows.shape[1], settings.components, settings.feature_scale, []
    if components is None and kind in FEATURE_MAPS and width > _MAX_UNREDUCED:
        components = min(_COMPONENTS, len(rows))
    size = components or width
    _check_size(kind, qasm, size, rows, is_indicator.any(), limits)
    register = template_register(qasm, limits) if qasm else None
    qasm = FEATURE_MAPS[kind](size) if kind in FEATURE_MAPS else qasm
    # Only amplitudes and a user's circuit have a meaning of their own for raw numbers.
    may_be_raw = kind not in FEATURE_MAPS and not (scale or components or is_indicator.any())
    if settings.scaling == "none" or (settings.scaling == "auto" and may_be_raw):
        factor = scale or 1.0
        weights, offset = _reduced(rows, np.ones(width), np.zeros(width), components)
        encoder = FeatureEncoder(kind, weights * factor, offset * factor, qasm, register=register)
        found.append([Candidate(encoder, "none", factor, components)])
    if settings.scaling == "none":
        return found
    weights, offset, length = _standardized(rows, is_indicator, components)
    unit, constant = (1 / length, 1.0) if kind == "amplitude" else (1.0, 0.0)
    largest = max(1, math.sqrt(_MAX_SPREAD / size)) if kind == "angle" else math.inf
    for centre in _CENTRES[kind]:
        found.append([])
        for factor in [scale] if scale else [s for s in _SCALES[kind] if s <= largest]:
            scaled = weights * factor * unit, offset * factor * unit + centre
            encoder = FeatureEncoder(kind, *scaled, qasm, constant, register=register)
            found[-1].append(Candidate(encoder, "standard", factor, components))
    return found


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
    if qubits > limits.dense_qubits:
        raise InputError(
            f"the encoder would need {qubits:,} qubits, over the limit of {limits.dense_qubits} "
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
