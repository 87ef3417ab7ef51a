"""A plan is a frozen table of choices."""

import pickle

import numpy as np
import pytest

from glmimaging.plan import Choice, Plan

PLAN = Plan(
    sigma=Choice(0.1, "found", "the flattest blocks show it"),
    kernel=Choice(np.ones((3, 5))),
    bounds=Choice(None, "default"),
)


def test_it_prints_each_choice_with_its_reason():
    assert repr(PLAN).splitlines() == [
        "sigma   0.1              found: the flattest blocks show it",
        "kernel  an array of 3×5  stated",
    ]


def test_it_cannot_be_changed():
    with pytest.raises(AttributeError, match="cannot be changed"):
        PLAN.sigma = 0.2
    with pytest.raises(ValueError, match="read-only"):
        PLAN.kernel[0] = 2
    longer = PLAN.adding(seed=Choice(3))
    assert (longer.seed, PLAN.value("seed"), longer.found) == (3, None, ["sigma"])


def test_plans_differ_by_their_values_alone():
    assert pickle.loads(pickle.dumps(PLAN)) == PLAN == PLAN.adding(sigma=Choice(0.1))
    other = PLAN.adding(kernel=Choice(np.eye(3, 5)), seed=Choice(None))
    assert PLAN.differences(other) == ["kernel", "seed"]
