"""A row of numbers to a `Circuit`."""

from eqs_serve.encoders.encoder import FeatureEncoder
from eqs_serve.encoders.feature_maps import FEATURE_MAPS

__all__ = ["FEATURE_MAPS", "FeatureEncoder"]
