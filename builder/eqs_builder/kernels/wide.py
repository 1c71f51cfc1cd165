"""The fidelity kernel of matrix product states, whose surrogates are staircases on a line."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from eqs_builder.circuits.passes import Pairs
from eqs_builder.distill.context import Distillation, Selection
from eqs_builder.distill.imitation import imitate
from eqs_builder.kernels.fidelity import FidelityKernel
from eqs_builder.settings import BuildSettings
from eqs_builder.wide.neighbours import made_up
from eqs_builder.wide.paper import follow_paper
from eqs_builder.wide.search import search
from eqs_builder.wide.surrogate import StaircaseSurrogate
from eqs_builder.wide.tuning import tuner_for
from eqs_serve.bundle import Bundle
from eqs_serve.errors import InputError
from eqs_serve.sources import Dataset


class WideKernel(FidelityKernel):
    made_up = staticmethod(made_up)
    tuner = staticmethod(tuner_for)
    surrogate = StaircaseSurrogate

    @staticmethod
    def check(dataset: Dataset, settings: BuildSettings, allowed: Pairs) -> None:
        width, pairs = dataset.num_qubits, {(low, high) for low, high in allowed.tolist()}
        if width == 1:
            raise InputError("--simulator mps needs two or more qubits: use --simulator dense")
        if settings.max_gates and settings.max_gates < width - 1:
            raise InputError(
                f"--max-gates {settings.max_gates} is too few: a circuit on a line of {width} "
                f"qubits has at least {width - 1}"
            )
        if missing := [pair for pair in pairwise(range(width)) if pair not in pairs]:
            raise InputError(
                f"--coupling {settings.coupling} does not join qubits {missing[0][0]} and "
                f"{missing[0][1]}, and the simulator mps puts gates on neighbours: use --coupling "
                "line, which a device's transpiler lays along a path"
            )

    @staticmethod
    def describe_cost(bundle: Bundle) -> str:
        if "discarded_weight" not in bundle.measured:
            return ""
        return (
            "States are matrix products. Those of the training samples have bonds of up to "
            f"{bundle.measured['largest_bond']}, and lost at most "
            f"{bundle.measured['discarded_weight']:.1g} of their weight to compression."
        )

    @staticmethod
    def titles(bundle: Bundle) -> Sequence[str]:
        """All staircases have their gates in the same places, so one stands for the others."""
        return [f"Circuit 1 of {len(bundle.circuits)}"]

    def distill(self, selection: Selection) -> Distillation:
        if self.context.settings.preset == "paper":
            return follow_paper(self.context, selection)
        if "imported" in self.context.source.settings:  # It has made-up samples already.
            return search(self.context, selection)
        return imitate(self.context, selection, type(self).made_up, search)

    def annotate(self, bundle: Bundle) -> Bundle:
        states = self.context.data.states
        found = {
            "largest_bond": int(states.bonds.max()),
            "discarded_weight": float(f"{states.discarded.max():.2g}"),
        }
        return replace(bundle, measured=bundle.measured | found)
