"""The experiments of the paper, on any labelled data. `run_study` runs one."""

from eqs_builder.studies.catalogue import STUDIES, run_study
from eqs_builder.studies.study import Result
from eqs_builder.studies.subject import Parts

__all__ = ["STUDIES", "Parts", "Result", "run_study"]
