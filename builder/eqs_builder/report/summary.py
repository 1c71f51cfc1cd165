"""The head of the report: what the model is, and what it takes."""

from html import escape

from eqs_builder.report.markup import table
from eqs_serve.bundle import Bundle
from eqs_serve.bundle.contents import READOUT_KINDS
from eqs_serve.encoders import Column
from eqs_serve.errors import count, quote
from eqs_serve.inference.backends.devices.forecast import forecast_line, measurements_line

_MAX_FEATURES, _MAX_CATEGORIES = 100, 12
_ENCODERS = {"zz": "the ZZ feature map", "circuit": "a feature map of the model's own"}


def overview(bundle: Bundle) -> str:
    measured, origin = bundle.measured, "learned from"
    if bundle.parent:
        origin = f"adapted from version {bundle.parent['version']} on"
    elif imported := bundle.settings.get("imported"):
        origin = f"imported from a {escape(imported)} that learned from"
    target = bundle.settings.get("target")
    what = f"Predicts column {escape(quote(target))}: " if target else "Predicts "
    answers = f"{len(bundle.labels):,} labels" if bundle.kind.has_classes else bundle.kind.answer
    if not bundle.kind.is_supervised:
        what = "Answers "
    qubits = bundle.register or count(bundle.num_qubits, "qubit")
    text = (
        f"<p>{what}{answers} on {qubits}, {origin} "
        f"{count(measured['training_samples'], noun_of(bundle))}.</p>"
        f"<p>Its readout is <code>{bundle.readout}</code>. {READOUT_KINDS[bundle.readout]}</p>"
    )
    if "device" in measured:
        text += (
            f"<p>The figures below are without noise. The {escape(forecast_line(measured))}.</p>"
        )
    if about := measured.get("measurements"):
        text += f"<p>Note that {escape(measurements_line(about))}.</p>"
    if (bundle.parent or {}).get("noise_model"):
        text += (
            "<p>The figures below are from a model of a chip's noise, and not from hardware.</p>"
        )
    warnings = (escape(warning.rstrip(".")) for warning in measured["warnings"])
    return text + "".join(f'<p class="warning"><b>Warning:</b> {w}.</p>' for w in warnings)


def features(bundle: Bundle) -> str:
    encoder, settings = bundle.encoder, bundle.settings
    assert encoder is not None
    parts = [_ENCODERS.get(encoder.kind, f"the {encoder.kind} encoder")]
    if settings.get("components"):
        parts.append(f"on {settings['components']} principal components")
    if "scaling" in settings:
        parts.append(f"with scaling {settings['scaling']} at scale {settings['feature_scale']:g}")
    rows = [
        (
            escape(encoder.names[index]) if encoder.names else encoder.title(index),
            *map(escape, _describe(encoder.columns[index]) if encoder.columns else ("number", "")),
        )
        for index in range(min(encoder.num_features, _MAX_FEATURES))
    ]
    rest = encoder.num_features - len(rows)
    return (
        f"<h2>Features</h2><p>A row of {count(encoder.num_features, 'feature')} becomes a circuit "
        f"through {escape(', '.join(parts))}.</p>"
        + table(("Feature", "Kind", "In training"), rows, "words")
        + (f"<p>And {rest:,} more.</p>" if rest else "")
    )


def _describe(column: Column) -> tuple[str, str]:
    if not column.is_used:
        return "not used", "it has no influence on the answer"
    gaps = "; some cells missing" if column.may_be_missing else ""
    if column.categories is None:
        return column.kind, f"{column.spell_range()}, median {column.spell(column.typical)}{gaps}"
    names = [quote(name) for name in column.categories if name]
    rest = f" and {len(names) - _MAX_CATEGORIES:,} more" if len(names) > _MAX_CATEGORIES else ""
    rest += "; rare ones are not stored" if column.unlisted else ""
    return column.kind, f"{', '.join(names[:_MAX_CATEGORIES])}{rest}{gaps}"


def noun_of(bundle: Bundle) -> str:
    return "row" if bundle.encoder else "circuit"
