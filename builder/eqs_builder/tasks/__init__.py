"""What a model is for: what to fit, the loss, and the measure of quality."""

from collections.abc import Mapping
from typing import Any

from eqs_builder.tasks.classification import Classification
from eqs_builder.tasks.contract import Task
from eqs_builder.tasks.novelty import Novelty
from eqs_builder.tasks.regression import Regression
from eqs_serve.bundle import Bundle
from eqs_serve.task_kinds import DEFAULT_TASK

__all__ = ["Classification", "Novelty", "Regression", "Task"]
TASKS: dict[str, type[Task]] = {task.name: task for task in (Classification, Regression, Novelty)}


def task_for(names: list[str], settings: Mapping[str, Any], parent: Bundle | None = None) -> Task:
    """The task that a build's settings ask for, on samples whose labels are `names`."""
    return TASKS[settings.get("task") or DEFAULT_TASK].of(names, settings, parent)
