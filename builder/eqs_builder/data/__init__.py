"""Labelled circuits from folders, archives and manifests."""

from eqs_builder.data.reading import read_circuits, read_dataset
from eqs_builder.data.samples import Dataset, NoLabels, Sample

__all__ = ["Dataset", "NoLabels", "Sample", "read_circuits", "read_dataset"]
