"""Reports of a result: a page, a figure or JSON."""

from glmimaging.report.write import notebook_figure, write_reports

__all__ = ["notebook_figure", "write_reports"]
