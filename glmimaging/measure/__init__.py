"""Sums and means over regions, with error bars that hold."""

from glmimaging.measure.files import read_labels
from glmimaging.measure.regions import regions_of
from glmimaging.measure.table import Measurement, Table, measure

__all__ = ["Measurement", "Table", "measure", "read_labels", "regions_of"]
