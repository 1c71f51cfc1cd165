"""Labelled circuits from folders, archives and manifests, and rows of numbers from tables."""

from eqs_serve.sources.reading import is_table, read_dataset
from eqs_serve.sources.samples import Dataset, NoLabels, Sample

__all__ = [
    "Dataset",
    "NoLabels",
    "Sample",
    "is_table",
    "read_dataset",
]
