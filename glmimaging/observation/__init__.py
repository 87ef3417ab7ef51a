"""The data and how it was measured, validated once, and what can be read off it with no model."""

from glmimaging.observation.axes import Axes
from glmimaging.observation.observation import Observation

__all__ = ["Axes", "Observation"]
