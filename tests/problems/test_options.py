"""No option is dropped: each one changes the plan, or is refused. Nothing here samples."""

import inspect
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.problems.planning import target_of
from glmimaging.system.fingerprint import fingerprint, is_same_model

SHAPE = (8, 8)
RNG = np.random.default_rng(0)
MASK, OTHER_MASK = (RNG.random(SHAPE) < 0.7 for _ in range(2))
for each in (MASK, OTHER_MASK):
    each[0, 0] = each[4, 4] = True
KERNEL, ANGLES = np.array([[0.25, 0.5, 0.25]]), np.arange(0, 180, 30)
MATRIX = RNG.random((64, 64)) / 32
TRAJECTORY = np.indices(SHAPE).reshape(2, -1).T * 0.9 - 3.6

# For each problem, its usual arguments, and another value for each argument that it has.
PROBLEMS = {
    gi.DenoisingProblem: ({}, {}),
    gi.InpaintingProblem: ({"mask": MASK}, {"mask": OTHER_MASK}),
    gi.DCTInpaintingProblem: ({"mask": MASK}, {"mask": OTHER_MASK}),
    gi.DeblurringProblem: ({"kernel": KERNEL}, {"kernel": KERNEL.T, "boundary": "circular"}),
    gi.ChannelDeblurringProblem: (
        {"kernels": [KERNEL[0]] * 8},
        {"kernels": [KERNEL[0, [1, 0, 2]]] * 8, "axis": 0, "boundary": "circular"},
    ),
    gi.NonCartesianMRIProblem: (
        {"trajectory": TRAJECTORY, "shape": SHAPE},
        {
            "trajectory": TRAJECTORY[::-1],
            "shape": (8, 9),
            "coil_maps": np.ones((2, *SHAPE)),
            "complex_image": True,
        },
    ),
    gi.SuperResolutionProblem: (
        {"factor": 2, "kernel": KERNEL},
        {"factor": 1, "kernel": KERNEL.T, "boundary": "circular"},
    ),
    gi.MRIProblem: (
        {"mask": MASK},
        {"mask": OTHER_MASK, "coil_maps": np.ones((2, *SHAPE)), "complex_image": True},
    ),
    gi.TomographyProblem: (
        {"angles": ANGLES},
        {
            "angles": ANGLES + 5,
            "circle": False,
            "shape": (8, 9),
            "detectors": 9,
            "rotation_axis": 4.2,
            "source_distance": 40,
            "slice_axis": 0,
            "pixel_means": True,
            "gain_errors": np.full((2, 8), 0.01),
        },
    ),
    gi.InverseProblem: (
        {"operator": MATRIX, "shape": SHAPE},
        {"operator": MATRIX.T, "shape": (4, 16), "adjoint": np.transpose},
    ),
}
SHARED = {
    "sigma": 0.2,
    "prior": gi.TVPrior(),
    "noise": "laplace",
    "data_range": 3,
    "channel_axis": 0,
    "bounds": (0, None),
    "saturation": 0.6,
    "insist": True,
}
OF_THE_RUN = {
    "n_samples": 32,
    "chains": 2,
    "burn_in": 5,
    "seed": 1,
    "keep_samples": False,
    "backend": "torch",
    "moments": "samples",
}
# These say where and how a run shows itself, and never change its result.
NO_CHOICES = {"progress": True, "checkpoint": "run.npz", "executor": ThreadPoolExecutor()}
IMAGE = 0.5 * RNG.random(SHAPE) + 0.25


def arguments_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name for each in parameters if each.kind != each.VAR_KEYWORD} - {"self"}


def test_these_are_all_the_problems_and_all_their_options():
    assert {*PROBLEMS} == {kind for kind in map(gi.__getattr__, gi.__all__) if is_problem(kind)}
    assert {*SHARED} == arguments_of(gi.Problem.__init__)
    assert {*OF_THE_RUN, *NO_CHOICES, "y", "plan"} == arguments_of(gi.Problem.posterior_samples)
    for kind, (_, others) in PROBLEMS.items():
        assert {*others} == arguments_of(kind) - {*SHARED}


def is_problem(kind):
    return inspect.isclass(kind) and issubclass(kind, gi.Problem) and kind is not gi.Problem


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        pytest.param(kind, name, value, id=f"{kind.__name__}-{name}")
        for kind, (_, others) in PROBLEMS.items()
        for name, value in (others | SHARED).items()
    ],
)
def test_an_option_reaches_the_plan_and_the_model_or_is_refused(kind, name, value):
    usual = PROBLEMS[kind][0] | {"sigma": 0.1}
    y = kind(**usual).simulate(IMAGE, seed=0)
    try:
        problem = kind(**usual | {name: value})
        plan, target = problem.plan(y), target_of(problem, y)
    except ValueError:
        assert name in SOMETIMES_REFUSED
        return
    held = "image_shape" if name == "shape" else name
    assert held in kind(**usual).plan(y).differences(plan)
    assert plan[held].source == "stated"
    before = target_of(kind(**usual), y)
    is_same = is_same_model(fingerprint(before.system), fingerprint(target.system))
    assert not is_same or type(before.readout) is not type(target.readout) or name in NO_TERMS


NO_TERMS = "insist", "gain_errors"  # the latter widens the finished result
# The usual data has the wrong shape or kind for these, in some problems.
SOMETIMES_REFUSED = {
    *("channel_axis", "slice_axis", "coil_maps", "detectors"),
    *("saturation", "adjoint"),
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_each_option_of_a_run_changes_its_own_choice_alone(kind):
    problem = kind(**PROBLEMS[kind][0], sigma=0.1)
    plan = problem.plan(y := problem.simulate(IMAGE, seed=0))
    for name, value in (OF_THE_RUN | NO_CHOICES).items():
        assert problem.plan(y, **{name: value}).differences(plan) == [name] * (name in OF_THE_RUN)


@pytest.mark.parametrize("kind", PROBLEMS)
def test_planning_leaves_the_problem_as_it_was(kind):
    problem = kind(**PROBLEMS[kind][0])
    before = dict(vars(problem))
    problem.plan(kind(**PROBLEMS[kind][0], sigma=0.1).simulate(IMAGE, seed=0))
    assert vars(problem).keys() == before.keys()
    assert all(getattr(problem, name) is value for name, value in before.items())
