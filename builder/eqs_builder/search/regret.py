"""The one test of a surrogate: the quality that its answers are expected to lose, at any shots.

That *regret* is by the teacher's calibrated probabilities. So a changed close call costs next to
nothing, and made-up inputs can be judged too.
"""

from dataclasses import dataclass

import numpy as np

from eqs_builder.ansatz import Surrogate
from eqs_builder.arrays import Floats
from eqs_builder.context import BuildContext
from eqs_builder.kernels.selection import Selection
from eqs_builder.search.made_up.contract import Inputs
from eqs_builder.states import States

# Four to an octave, as finer steps would be lost in the test's own noise. Past the last, a device
# would take half a minute for each circuit.
SHOTS = np.array([*range(1, 4), *(m << k for k in range(14) for m in range(4, 8)), 1 << 16])
# In all. A device takes longer to start a job than to run so many, so fewer would save nothing.
FEWEST_SHOTS = 512
TEST_INPUTS = 2000  # With more, the regret would be steadier than the choice needs.
# While noise changes few answers, it loses their share squared over about so many times the error.
# That is so for Gaussian margins and noise.
EVEN_ODDS = 4
DRAWS = 8000  # noisy answers, which fix a small regret to about a tenth of itself


@dataclass(frozen=True, slots=True)
class Regret:
    exact: float  # with exact probabilities
    by_shots: Floats  # at each of `SHOTS`, for each circuit

    def at(self, shots: int) -> float:
        return float(np.interp(np.log(shots), np.log(SHOTS), self.by_shots))

    def lowered(self, factor: float) -> "Regret":
        """As by more gates, which help a surrogate's fit more than its noise."""
        exact = factor * self.exact
        return Regret(exact, exact + factor**0.5 * (self.by_shots - self.exact))


@dataclass(frozen=True, slots=True)
class RegretTest:
    context: BuildContext
    states: States  # of inputs that no surrogate has learned from
    soft_targets: Floats  # what the teacher expects of them
    error: float = np.inf  # one less the teacher's quality, if that is known

    def of_scores(self, scores: Floats) -> float:
        """`scores` may hold the inputs several times over."""
        task, repeats = self.context.data.task, len(scores) // len(self.soft_targets)
        regrets = task.regret(scores, np.tile(self.soft_targets, (repeats, 1)))
        return float(np.mean(regrets.reshape(repeats, -1) * task.weights(self.soft_targets)))

    def of_constant(self) -> float:
        weights = self.context.data.task.weights(self.soft_targets)
        return self.of_scores(np.tile(np.average(self.soft_targets, 0, weights), (len(weights), 1)))

    def of(self, surrogate: Surrogate, signal: float = 1.0) -> Regret:
        """One draw of noise serves all numbers of shots, so the regret falls smoothly with them.

        Weights that make up for a loss of `signal` raise that noise as much.
        """
        generator, repeats = self.context.generator(), -(-DRAWS // len(self.states))
        observed = surrogate.observe(self.states, self.context.workers, generator)
        noise = np.vstack([observed.noise(generator) for _ in range(repeats)])
        noise, scores = np.vstack([noise, -noise]) / signal, observed.scores
        repeated, exact = np.tile(scores, (2 * repeats, 1)), self.of_scores(scores)
        found = [self._with_noise(repeated, noise / np.sqrt(shots), exact) for shots in SHOTS]
        return Regret(exact, np.maximum.accumulate([exact, *found[::-1]])[:0:-1])

    def _with_noise(self, scores: Floats, noise: Floats, exact: float) -> float:
        """Where few answers are wrong, few changes are corrections, whatever the teacher doubts."""
        changed = 1 - self.context.data.task.agreement(scores + noise, scores)
        return max(
            self.of_scores(scores + noise), exact + changed**2 / (changed + EVEN_ODDS * self.error)
        )


def held_out_test(selection: Selection, inputs: Inputs, scores: Floats) -> RegretTest:
    """On held-out inputs, drawn so that the teacher is as often in doubt as on new samples.

    Made-up inputs are close calls more often than real ones, and close calls make the regret.
    """
    context = selection.validated.kernel.context
    data, expected = context.data, context.data.task.soft_targets(scores, selection.temperature)
    held = context.generator().permutation(np.flatnonzero(np.isin(inputs.origins, selection.held)))
    tested, error = held[:TEST_INPUTS], np.inf
    if selection.unseen_scores is not None:
        sureness, levels = expected[held].max(axis=1), (np.arange(TEST_INPUTS) + 0.5) / TEST_INPUTS
        real = data.task.soft_targets(selection.unseen_scores, selection.temperature).max(axis=1)
        order = np.argsort(sureness, kind="stable")
        places = np.searchsorted(sureness, np.quantile(real, levels), sorter=order)
        tested = held[order[places.clip(max=len(held) - 1)]]
        error = max(1 - selection.quality, 1 / len(real))
    return RegretTest(context, inputs.states[tested], expected[tested], error)
