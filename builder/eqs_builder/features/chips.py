"""The encoders to choose among for a chip, on which a deep map drowns."""

import contextlib
from dataclasses import replace

from eqs_builder.arrays import Floats
from eqs_builder.circuits.chips import gate_errors
from eqs_builder.features.candidates import Family, candidates
from eqs_builder.features.selection import MAX_SHALLOW_DENSE
from eqs_builder.features.settings import FeatureSettings
from eqs_serve.encoders import Column
from eqs_serve.errors import InputError
from eqs_serve.inference import Device
from eqs_serve.limits import Limits

# Of its two-qubit gates in one shot. A map with more has lost a quarter of its signal before the
# surrogate begins.
_MOST_ERRORS = 0.3


def chip_candidates(
    rows: Floats,
    columns: tuple[Column, ...],
    settings: FeatureSettings,
    limits: Limits,
    allow_wide: bool,
    by_qubit: bool,
    chip: Device,
) -> list[Family]:
    """As `candidates`, with the shallowest first, and without those that would drown."""
    kind, variants = settings.encoder.lower(), [settings]
    if kind == "zz" and settings.entanglement == "auto":
        variants.insert(0, replace(settings, entanglement="linear"))
    if kind == "auto" and not by_qubit:
        variants = [replace(settings, encoder=name) for name in ("angle", "amplitude")]
        if allow_wide and settings.components is None and rows.shape[1] > MAX_SHALLOW_DENSE:
            variants.insert(0, replace(variants[0], components="all"))
    families: list[Family] = []
    for variant in variants:
        with contextlib.suppress(InputError):  # It may need more qubits than another.
            families += candidates(rows, columns, variant, limits, allow_wide, by_qubit)
    errors = [gate_errors(chip, family[-1].encoder, rows[len(rows) // 2]) for family in families]
    most = max(_MOST_ERRORS, min(errors, default=0))
    kept = [family for family, own in zip(families, errors, strict=True) if own <= most]
    return kept or candidates(rows, columns, settings, limits)  # That says what is wrong.
