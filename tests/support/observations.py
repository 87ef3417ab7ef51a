"""Observations for tests of what lies below the problems."""

import glmimaging as gi
from glmimaging.problems import observing


def observed(y, problem=None):
    problem = problem or gi.DenoisingProblem()
    return observing.observe(
        problem, *observing.read(problem, y), observing.stated_axes(problem, y)
    )
