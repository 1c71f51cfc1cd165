"""What a model is for: what to fit, the loss, and the measure of quality."""

from collections.abc import Mapping
from typing import Any

from eqs_builder.tasks.classification import Classification, labels_among
from eqs_builder.tasks.contract import Task
from eqs_builder.tasks.values import FALSE_ALARMS, Novelty, Regression
from eqs_serve.bundle import Bundle
from eqs_serve.errors import InputError
from eqs_serve.sources.tables.numerals import numbers_of

__all__ = ["Classification", "Novelty", "Regression", "Task"]
_OTHER_UNITS = 500  # No drift changes the spread of a target by this factor.


def task_for(names: list[str], settings: Mapping[str, Any]) -> Task:
    """The task that a build's settings ask for, on samples whose labels are `names`."""
    if settings.get("task") == "regress":
        regressor = settings.get("regressor", "auto")
        return Regression.of(numbers_of(names), regressor, settings.get("epsilon"))
    if settings.get("task") == "novelty":
        return Novelty(false_alarms=settings.get("false_alarms") or FALSE_ALARMS)
    return Classification(labels_among(names), settings.get("class_weight", "none"))


def task_of(bundle: Bundle, names: list[str], class_weight: str) -> Task:
    """The task of a published model, on new samples whose labels are `names`."""
    if bundle.task == "regress":
        task = Regression.of(numbers_of(names))
        if not 1 / _OTHER_UNITS < task.unit / bundle.spread < _OTHER_UNITS:
            raise InputError(
                f"the target's standard deviation is {task.unit:.3g} here, and was "
                f"{bundle.spread:.3g} in training: give it in the same units, or build anew"
            )
        return task
    if bundle.task == "novelty":
        return Novelty(0.0, bundle.spread, bundle.measured.get("false_alarms"))
    return Classification(bundle.labels, class_weight)
