"""The families of surrogates that the search chooses among."""

from eqs_builder.ansatz.bases import LinearInBases
from eqs_builder.ansatz.centres import Centres, SupportVectors
from eqs_builder.ansatz.contract import Ansatz, Size, Surrogate
from eqs_builder.ansatz.eigenvectors import Joint, PerLabel
from eqs_builder.ansatz.exact import Exact
from eqs_builder.ansatz.local import Local, Undoing
from eqs_builder.ansatz.staircases import StaircaseAnsatz

__all__ = ["Ansatz", "Size", "Surrogate"]
# Each of these has one size, which is its teacher in another form.
EXACT: list[type[Ansatz]] = [Exact, LinearInBases, SupportVectors]
ANSATZE: list[type[Ansatz]] = [Joint, Local, Undoing, PerLabel, StaircaseAnsatz, Centres, *EXACT]
