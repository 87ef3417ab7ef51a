"""Sums and means over regions, with error bars that hold."""

from glmimaging.measure.request import Request, requested
from glmimaging.measure.table import Measurement, Table, measured

__all__ = ["Measurement", "Request", "Table", "measured", "requested"]
