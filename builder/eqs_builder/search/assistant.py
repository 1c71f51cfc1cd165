"""A teaching assistant: a large surrogate that takes the teacher's place if it is as good a model.

Short circuits that learn from the samples alone can generalize as well as their SVM, and still
differ from it on many close calls. Their scores are also easier for a smaller surrogate to follow.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from eqs_builder.ansatz import Ansatz, Size, Surrogate
from eqs_builder.arrays import Floats
from eqs_builder.kernels import Teacher
from eqs_builder.kernels.selection import Selection
from eqs_builder.search.regret import FEWEST_SHOTS
from eqs_builder.search.tuning import tune
from eqs_builder.search.weights import Objective
from eqs_builder.states import States
from eqs_builder.states.spectrum import Spectrum
from eqs_builder.tasks.measures import quality

ENOUGH_HELD_OUT = 500  # On fewer samples, it could seem as good by chance.
EFFORT = 3  # It starts at its full size, and so lacks the tuning of smaller ones.


@dataclass(frozen=True)
class Assistant(Teacher):
    original: Teacher
    surrogate: Surrogate
    kind: type[Ansatz]
    size: Size

    @property
    def total_shots(self) -> int:
        return self.size.circuits * FEWEST_SHOTS

    @cached_property
    def scores(self) -> Floats:
        return self.predict(self.kernel.context.data.states)

    def predict(self, states: States) -> Floats:
        workers = self.kernel.context.workers
        return self.surrogate.scores(self.surrogate.expectations(states, workers))

    @cached_property
    def spectra(self) -> list[Spectrum]:
        return self.original.spectra


def assisted(selection: Selection, kinds: list[type[Ansatz]]) -> Selection:
    """With assistants for its teachers, if they do as well on held-out samples.

    They are of the ansatz that starts with the most circuits, at one of its larger sizes.
    """
    context, held = selection.final.kernel.context, selection.held
    task, targets = context.data.task, context.data.targets[held]
    if selection.unseen_scores is None or len(held) < ENOUGH_HELD_OUT:
        return selection
    offers = [(sizes, kind) for kind in kinds if (sizes := kind(selection.validated).sizes())]
    sizes, kind = max(offers, key=lambda offer: offer[0][0].circuits)
    if (size := sizes[2 * len(sizes) // 3]).circuits == 1 or not size.gates:
        return selection

    def assistant(teacher: Teacher, start: Surrogate | None) -> Assistant:
        soft = task.soft_targets(teacher.scores[teacher.rows], selection.temperature)
        objective = Objective.of(context, context.data.states, teacher.rows, soft)
        name, start = f"assistant-{len(teacher.rows)}", kind(teacher).grow(start, size)
        # The noise of few shots keeps it from learning the samples by heart.
        tuned = tune(name, start, objective, FEWEST_SHOTS, EFFORT)
        return Assistant(teacher.kernel, teacher.svm, teacher.rows, teacher, tuned, kind, size)

    validated = assistant(selection.validated, None)
    scores = validated.scores[held]
    ours, theirs = (
        quality(task, s, targets, smooth=True) for s in (scores, selection.validated.scores[held])
    )
    context.workers.say(f"an assistant: held-out quality {ours:.4f}, against {theirs:.4f}")
    if ours < theirs - context.settings.tolerance:
        return selection
    is_final = selection.final is selection.validated
    return replace(
        selection,
        validated=validated,
        final=validated if is_final else assistant(selection.final, validated.surrogate),
        quality=quality(task, scores, targets),
        temperature=task.calibrate(scores, targets).temperature,
        unseen_scores=scores,
    )
