"""What the manual shows does not change by accident.

public_interface.txt pins each public name and flag, and those members and keys that the manual
shows. A line may change or go where users gain by it, with the step in docs/upgrading.md.
"""

import argparse
import inspect
import json
import re
import tempfile
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging.cli import build_parser
from glmimaging.workflow.options import COMMANDS
from tests.support.public import functions_and_classes, public_objects, signature

PINNED = Path(__file__).with_name("public_interface.txt")
SPECIAL = ["array", "call", "getitem", "len", "matmul", "mul", "neg", "rmatmul", "rmul"]
BASES = [gi.Prior, gi.Problem, factors.Factor, operators.Operator, UserWarning]
ONES = np.ones((8, 8))
# For the classes that need any.
ARGUMENTS = {
    gi.AdaptedPrior: [(8, 8), [ONES] * 6],
    gi.ChannelDeblurringProblem: [[ONES / 64]],
    gi.Choice: [1],
    gi.CorrelatedNoise: [1],
    gi.DCTInpaintingProblem: [ONES],
    gi.DeblurringProblem: [ONES],
    gi.Image: [ONES],
    gi.InpaintingProblem: [ONES],
    gi.InverseProblem: [ONES],
    gi.Mistake: ["finding", "remedy"],
    gi.MRIProblem: [ONES],
    gi.NonCartesianMRIProblem: [[(4, 4)]],
    gi.ProductOfExperts: [[gi.Term(ONES, factors.Normal())]],
    gi.SuperResolutionProblem: [2],
    gi.Term: [ONES, factors.Normal()],
    gi.TomographyProblem: [[0, 90]],
    factors.GaussianMixture: [[1], 0, 1],
    factors.MultivariateGaussianMixture: [[1], 0, [np.eye(2)]],
    factors.StudentT: [3],
    factors.SymmetricGamma: [1],
    operators.Convolution: [ONES, (8, 8)],
    operators.DCT: [8],
    operators.Differences: [8],
    operators.FanBeam: [[0, 90], (8, 8), 20],
    operators.FilterBank: [[ONES], (8, 8)],
    operators.Fourier: [(8, 8)],
    operators.GraphEdges: [[(0, 1)]],
    operators.Identity: [8],
    operators.Mask: [ONES],
    operators.Matrix: [ONES],
    operators.NonuniformFourier: [[(4, 4)], (8, 8)],
    operators.Radon: [[0, 90], (8, 8)],
    operators.Stack: [[ONES]],
}


@cache
def result():
    problem = gi.DenoisingProblem(sigma=0.1, prior=gi.GaussianGradientPrior(strength="auto"))
    return problem.posterior_samples(np.random.default_rng(0).normal(0.5, 0.1, (8, 8)), seed=0)


def example(kind):
    """An instance, or None for an abstract class and for the data set, which needs its files."""
    if inspect.isabstract(kind) or kind.__name__ == "BSDS500":
        return None
    made = {gi.Samples: result(), gi.diagnostics.Diagnostics: result().diagnostics}
    made[gi.diagnostics.ModelCheck] = result().check
    options = {"sigma": 0.1} if issubclass(kind, gi.Problem) else {}
    return made[kind] if kind in made else kind(*ARGUMENTS.get(kind, []), **options)


def documented_attributes(kind):
    section = (inspect.cleandoc(kind.__doc__).partition("Attributes\n")[2]).partition("\n\n")[0]
    return {name for line in re.findall(r"^(\w.*) : ", section, re.M) for name in line.split(", ")}


def class_lines(name, kind):
    yield from (f"{name} subclasses {base.__name__}" for base in kind.__mro__[1:] if base in BASES)
    yield from (f"{name}.__{special}__" for special in SPECIAL if f"__{special}__" in vars(kind))
    instance = example(kind)
    held = documented_attributes(kind) if instance is None else vars(instance)
    # Properties have lines of their own, also those that are cached in the instance.
    attributes = (a for a in sorted(held) if not a.startswith("_") and not hasattr(kind, a))
    yield from (f"{name}.{attribute}" for attribute in attributes)


def keys(name, record):
    for key, value in record.items():
        yield f"{name}[{key!r}]"
        if isinstance(value, dict):
            yield from keys(f"{name}[{key!r}]", value)


def flags():
    """Each once, with the commands that take it."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    takers = defaultdict(list)
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in set(action.option_strings or [action.dest]) - {"-h", "--help"}:
                takers[flag + " VALUE" * (action.nargs != 0)].append(command)
    for flag, names in takers.items():
        listed = " ".join(names).replace(" ".join(COMMANDS), "RESTORING")
        yield f"$ {flag}: {listed}"


def interface():
    public = dict(public_objects())
    for name, value in public.items():
        yield name + signature(value)
        if inspect.isclass(value):
            yield from class_lines(name, value)
        elif inspect.ismodule(value):
            others = (f"{name}.{member}" for member in value.__all__)
            yield from (other for other in others if other not in public)
    with tempfile.TemporaryDirectory() as folder:
        result().report(path := Path(folder, "report.json"), np.eye(8))
        yield from keys("report.json", json.loads(path.read_bytes()))
    yield from flags()


def test_what_is_pinned_still_holds_and_every_name_and_flag_is_pinned():
    pinned = set(PINNED.read_text(encoding="utf-8").splitlines())
    assert sorted(pinned - set(interface())) == []
    names = (name + signature(value) for name, value in functions_and_classes())
    assert sorted({*names, *flags()} - pinned) == []


def test_attributes_are_arguments_or_documented_and_the_documented_ones_exist():
    for name, kind in public_objects():
        if inspect.isclass(kind) and (instance := example(kind)) is not None:
            ours = [base for base in kind.__mro__ if base.__module__.startswith("glmimaging")]
            documented = set().union(*map(documented_attributes, ours))
            arguments = {a for base in ours for a in inspect.signature(base.__init__).parameters}
            held = {attribute for attribute in vars(instance) if not attribute.startswith("_")}
            assert held <= documented | arguments, name
            assert documented <= set(dir(instance)), name


def test_an_override_keeps_the_pinned_signature():
    for name, kind in public_objects():
        for base in kind.__mro__[1:] if inspect.isclass(kind) else []:
            for member, function in vars(base).items():
                is_ours = base.__module__.startswith("glmimaging") and inspect.isfunction(function)
                if is_ours and not member.startswith("_"):
                    found = signature(getattr(kind, member))
                    # It may take more arguments, at the end.
                    assert found.startswith(signature(function)[:-1]), f"{name}.{member}"


def test_the_reference_lists_every_public_function_and_class():
    listed = re.findall(r"^::: (\S+)", (PINNED.parents[1] / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(name for name, _ in functions_and_classes())
