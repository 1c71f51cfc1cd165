"""A finished model, before it is stored."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from eqs_builder.gate import release
from eqs_builder.gate.trial import Trial
from eqs_builder.report import Diagnosis, render_report
from eqs_serve.bundle import Bundle
from eqs_serve.bundle.files import REPORT
from eqs_serve.bundle.pointers import Origin


@dataclass(frozen=True, slots=True)
class CompiledModel:
    """A bundle before its report is drawn, which takes longer than a small build."""

    bundle: Bundle
    diagnosis: Diagnosis
    trial: Trial | None = None  # None without true targets
    origin: Origin | None = None

    def with_report(self, name: str = "", bundle: Bundle | None = None) -> Bundle:
        """`bundle` may be the same model with its columns in another order."""
        bundle = bundle or self.bundle
        report = render_report(bundle, self.diagnosis, name)
        return replace(bundle, attachments=bundle.attachments | {REPORT: report})

    def release(self, models: Path, name: str, promote: bool) -> Path:
        """Publish it through the gate."""
        finish = partial(self.with_report, name)
        return release(self.bundle, models, name, self.trial, self.origin, promote, finish)
