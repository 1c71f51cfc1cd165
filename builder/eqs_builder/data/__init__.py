"""Labelled circuits from folders, archives and manifests, and rows of numbers from tables."""

from eqs_builder.data.reading import is_table, read_circuits, read_dataset
from eqs_builder.data.samples import Dataset, NoLabels, Sample
from eqs_builder.data.tables import read_rows

__all__ = [
    "Dataset",
    "NoLabels",
    "Sample",
    "is_table",
    "read_circuits",
    "read_dataset",
    "read_rows",
]
