"""The paper's recipe on a line: match the leading eigenvectors, and keep their eigenvalues."""

from dataclasses import replace

import numpy as np

from eqs_builder.distill.context import BuildContext, Distillation, Selection
from eqs_builder.distill.history import BuildHistory
from eqs_builder.distill.paper import RANK
from eqs_builder.wide.eigenvectors import Spectra, most_layers
from eqs_builder.wide.surrogate import FLIPS, StaircaseSurrogate
from eqs_serve.errors import count


def follow_paper(context: BuildContext, selection: Selection) -> Distillation:
    data, settings, svm = context.data, context.settings, selection.final.svm
    rank, by_gates = settings.rank or RANK, []
    spectra = Spectra.of(context, svm, rank)
    for layers in range(1, most_layers(context) + 1):
        gates, fidelities, values = spectra.staircases(range(rank), layers)
        surrogate = StaircaseSurrogate.of(gates, len(data.labels))
        surrogate.weights[:: len(FLIPS)] = values
        surrogate = replace(surrogate, bias=svm.bias)
        scores = surrogate.scores(surrogate.probabilities(data.states, context.workers))
        by_gates.append((len(surrogate.circuits[0]), data.task.quality(scores, data.targets)))
        if not len(short := fidelities[fidelities < settings.fidelity]):
            break
    warnings = [
        f"{count(len(short), 'circuit')} reached the gate cap with a fidelity as low as "
        f"{np.min(short, initial=1):.2f}: lower --rank, or try --preset auto"
    ] * bool(len(short))
    history = BuildHistory(spectra.values, rank, (), by_gates, squares=spectra.squares)
    measured = {"fidelities": fidelities.round(6)[:, None].tolist()}
    return Distillation(surrogate, surrogate, history, warnings, measured)
