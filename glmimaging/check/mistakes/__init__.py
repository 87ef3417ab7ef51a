"""Cheap tests, before sampling, of what the data or its companions contradict.

Each gives the mistakes that it finds. A mistake stops the run, so it needs evidence that no right
model gives. A mere doubt is a warning.
"""

from glmimaging.check.mistakes.mistake import Mistake

__all__ = ["Mistake"]
