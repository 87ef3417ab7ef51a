"""What a sweep asks of the device: launches, traffic with the host, a graph, and memory."""

import contextlib
import pickle
from collections import Counter
from functools import partial
from unittest import mock

import numpy as np
import pytest
import torch

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging._base.arrays import to_device, to_numpy
from glmimaging.chains import driver
from glmimaging.chains.choice import image_sampler
from glmimaging.chains.device_memory import device_bytes
from glmimaging.chains.settings import checked_settings
from glmimaging.operators.per_channel import PerChannel
from glmimaging.pytorch import TorchBackend
from glmimaging.samplers.sampler import State
from glmimaging.samplers.selection import make_backend
from glmimaging.samplers.target import Target
from glmimaging.system.pixel_updates import Plan
from glmimaging.system.stream import Stream
from glmimaging.system.system import System
from tests.support.backends import HAS_GPU, KEY, NEEDS_TRITON
from tests.support.patches import random_expert
from tests.support.stand_in_device import LOG, stand_in_device

pytestmark = NEEDS_TRITON
needs_stand_in = pytest.mark.skipif(HAS_GPU, reason="needs the interpreter")

MOST_IN_SWEEP = 150
PRIORS = {
    "gaussian": gi.GaussianGradientPrior,
    "tv": gi.TVPrior,
    "isotropic": lambda: gi.TVPrior(isotropic=True),
    "student-t": gi.StudentTGradientPrior,
    "mixture": gi.GMMGradientPrior,
    "experts": gi.FieldOfExpertsPrior,
    "patches": gi.PatchMixturePrior,
}


def data_term(name, shape):
    angles = np.arange(0, 180, 6)
    operator, sigma = {
        "denoising": lambda: (operators.Identity(shape), 0.1),
        "blur": lambda: (operators.Convolution(gi.gaussian_kernel(1.5), shape), 0.01),
        "motion": lambda: (operators.Convolution(gi.motion_kernel(9, 30), shape), 0.01),
        "parallel": lambda: (operators.Radon(angles, shape), shape[0] / 200),
        "fan": lambda: (operators.FanBeam(angles, shape, 3 * shape[0]), shape[0] / 200),
    }[name]()
    return gi.Term(operator, factors.Normal(sigma, loc=operator(np.full(shape, 0.5))))


def sampler_of(terms, device, backend="triton", chains=4, avoids_solves=False, burn_in=None):
    target = Target(system := System(terms, None, avoids_solves), np.zeros(system.shape))
    settings = checked_settings(256, chains, burn_in, moments="rao-blackwell", progress=False)
    return image_sampler(target, make_backend(backend, system, device, np.float32), settings)


def counts_of_second_sweep(sampler):
    state = State(sampler.backend.asarray(np.zeros((4, *sampler.target.shape))), np.ones((4, 0)))
    for sweep in range(2):
        LOG.counts.clear()
        state, _ = sampler.step(state, Stream(KEY, 0, sweep), False)
    return Counter(LOG.counts)


@needs_stand_in
@pytest.mark.parametrize("problem", ["denoising", "blur", "motion", "parallel", "fan"])
@pytest.mark.parametrize("prior", PRIORS)
def test_a_sweep_takes_few_launches_and_uploads_nothing(prior, problem):
    """With no graph, and every view and allocation counted as an operation."""
    terms = [data_term(problem, (64, 64)), *PRIORS[prior]().unit_terms((64, 64), 0)]
    with stand_in_device(runs_kernels=False) as device:
        counts = counts_of_second_sweep(sampler_of(terms, device))
    assert counts["launches"] > 0
    assert counts["launches"] + counts["operations"] < MOST_IN_SWEEP
    assert (counts["uploads"], counts["downloads"]) == (0, 1)  # the energies


@needs_stand_in
@pytest.mark.parametrize("problem", ["denoising", "blur", "parallel"])
def test_so_does_a_gaussian_on_filters_that_avoids_solves(problem):
    shape, filters = (64, 64), gi.FieldOfExpertsPrior().filters
    weights = np.random.default_rng(0).uniform(5, 20, (len(filters), *shape))
    bank = operators.FilterBank(filters, shape, boundary="reflect")
    terms = [data_term(problem, shape), gi.Term(bank, factors.Normal(), weights=weights)]
    with stand_in_device(runs_kernels=False) as device:
        counts = counts_of_second_sweep(sampler_of(terms, device, avoids_solves=True))
    assert counts["launches"] + counts["operations"] < MOST_IN_SWEEP
    assert counts["uploads"] == 0


@needs_stand_in
@pytest.mark.parametrize("problem", ["denoising", "parallel"])
def test_a_solve_uploads_no_geometry(problem):
    terms = [data_term(problem, (6, 6)), *gi.GaussianGradientPrior().unit_terms((6, 6), 0)]
    with stand_in_device() as device, mock.patch("glmimaging.triton.solver.MAX_ITERATIONS", 2):
        sampler = sampler_of(terms, device, burn_in=0)
        assert sampler.draws_are_independent  # as a call with no burn-in needs
        assert counts_of_second_sweep(sampler)["uploads"] == 0


@needs_stand_in
@pytest.mark.parametrize(
    "projector", [operators.Radon, partial(operators.FanBeam, source_distance=9)]
)
def test_nor_does_plain_pytorch(projector):
    operator, x = PerChannel(projector([20, 80], (4, 5)), 2, np.eye(2)[::-1]), np.ones((1, 2, 4, 5))
    with stand_in_device() as device:
        tensor, weights = (to_device(each, device) for each in (x, np.ones(1)))
        for _ in range(2):
            LOG.counts.clear()
            found = operator.apply_gram(tensor, weights)
        assert LOG.counts["uploads"] == 0
        np.testing.assert_allclose(to_numpy(found), operator.apply_gram(x, 1.0))


@needs_stand_in
def test_the_count_sees_what_plain_pytorch_does():
    terms = [data_term("denoising", (6, 6)), *gi.GMMGradientPrior().unit_terms((6, 6), 0)]
    with stand_in_device() as device:
        counts = counts_of_second_sweep(sampler_of(terms, device, "torch"))
    assert counts["operations"] > MOST_IN_SWEEP
    assert counts["uploads"] > 0


def small_model(name):
    shape = (8, 9) if name == "tv and its control variates" else (3, 4)
    identity, y = operators.Identity(shape), np.random.default_rng(0).random(shape)
    blur = operators.Convolution([[1, 2], [2, 1]], shape, boundary="reflect")
    bank = operators.FilterBank([[[1.0, -1.0]], [[2.0, -2.0]]], shape, boundary="reflect")
    tv = gi.Term(operators.Differences(shape), factors.Laplace(0.3))
    operator, noise, prior = {
        "tv and its control variates": (blur, factors.Normal(0.1, loc=y), tv),
        "filters in a scan": (
            operators.Radon([30], shape),
            factors.Normal(1.0),
            gi.Term(bank, factors.Laplace()),
        ),
        "patches under outliers": (
            identity,
            factors.StudentT(3, 0.1, loc=y),
            random_expert().term(shape),
        ),
        "mri": (operators.Fourier(shape, coil_maps=1j + y[None]), factors.Normal(0.1), tv),
    }[name]
    return [gi.Term(operator, noise), prior]


def some_sweeps(terms, device):
    """Two groups of chains take turns, and the gains change on the way."""
    sampler, found = sampler_of(terms, device), []
    start = np.random.default_rng(1).random((2, 2, *sampler.target.shape))
    states = [(sampler.backend.asarray(each), None) for each in start]
    for turn in range(4):
        gains, stream = np.array([[1, 1], [1, 1 + (turn > 2)]]), Stream(KEY, turn % 2 * 2, turn)
        swept = sampler.updates.sweep(
            *states[turn % 2], gains, gains[:, 1], Plan(1, 2, -0.5), stream, True
        )
        states[turn % 2] = swept[:2]
        found.append([swept.energy.copy(), *(to_numpy(each).copy() for each in swept.conditional)])
    return found, [to_numpy(x) for x, _ in states]


@pytest.mark.parametrize(
    "name", ["tv and its control variates", "filters in a scan", "patches under outliers", "mri"]
)
@pytest.mark.filterwarnings("error")
def test_a_replayed_graph_gives_the_same_sweeps(name, monkeypatch):
    def machine(has_graphs):
        if not HAS_GPU:
            return stand_in_device(has_graphs)
        monkeypatch.setattr("glmimaging.triton.replay.has_graphs", lambda _: has_graphs)
        return contextlib.nullcontext("cuda:0")

    with machine(has_graphs=False) as device:
        launched = some_sweeps(small_model(name), device)
    with machine(has_graphs=True) as device:
        replayed = some_sweeps(small_model(name), device)
    assert HAS_GPU or LOG.counts["replays"] == 3
    torch.testing.assert_close(replayed, launched, rtol=1e-5, atol=1e-5)


@needs_stand_in
def test_a_sweep_that_cannot_be_recorded_is_launched_as_before(monkeypatch):
    terms = small_model("mri")
    with stand_in_device() as device:
        launched = some_sweeps(terms, device)
    apply = operators.Fourier.apply
    monkeypatch.setattr(
        operators.Fourier, "apply", lambda self, x: apply(self, x + 0 * x.sum().item())
    )
    with (
        stand_in_device(has_graphs=True) as device,
        pytest.warns(RuntimeWarning, match="downloads"),
    ):
        torch.testing.assert_close(some_sweeps(terms, device), launched)


class Stiffer(factors.Laplace):
    def draw_gaussians(self, u, random):
        return 0.0, 5 + random.uniform(u)


@needs_stand_in
@pytest.mark.filterwarnings("error")
def test_a_factor_with_no_kernel_is_not_recorded():
    data, prior = small_model("filters in a scan")
    with stand_in_device(has_graphs=True) as device:
        some_sweeps([data, gi.Term(prior.operator, Stiffer())], device)
    assert LOG.counts["replays"] == 0


def test_pickled_updates_sweep_the_same():
    terms, device = small_model("tv and its control variates"), "cuda" if HAS_GPU else "cpu"
    sampler = sampler_of(terms, device)
    x, ones = sampler.backend.asarray(np.zeros((1, 8, 9))), np.ones((1, 2))
    given = x, None, ones, ones[:, 0], Plan(1, 1, -0.5), Stream(KEY, 0, 0), True
    first = sampler.updates.sweep(*given).conditional
    assert torch.equal(
        pickle.loads(pickle.dumps(sampler)).updates.sweep(*given).conditional.z, first.z
    )


@pytest.mark.parametrize("problem", ["denoising", "blur"])
def test_visits_hold_the_gradient_of_the_energy(problem):
    shape, device = (14, 15), "cuda" if HAS_GPU else "cpu"
    scales = np.random.default_rng(0).uniform(0.05, 0.1, (2, *shape))
    terms = [
        data_term(problem, shape),
        gi.Term(operators.Differences(shape), factors.Laplace(scales)),
    ]
    x, gains = np.random.default_rng(1).random((2, *shape)), np.array([[1, 1], [0.5, 2]])
    found = []
    for backend in ("triton", "torch"):
        sampler = sampler_of(terms, device, backend)
        given = gains, gains[:, 0], Plan(1, 1, -0.5), Stream(KEY, 0, 0), True
        found.append(sampler.updates.sweep(sampler.backend.asarray(x), None, *given).conditional)
    torch.testing.assert_close(*found, rtol=1e-4, atol=1e-4 * found[1].z.abs().max().item())


@needs_stand_in
@pytest.mark.parametrize(
    ("prior", "problem"),
    [("tv", "blur"), ("mixture", "parallel"), ("experts", "denoising"), ("patches", "motion")],
)
@pytest.mark.filterwarnings("ignore")
def test_the_estimate_of_memory_is_a_close_bound(prior, problem):
    terms = [data_term(problem, (160, 160)), *PRIORS[prior]().unit_terms((160, 160), 0)]
    settings = checked_settings(
        8, 2, 1, keep_samples=False, progress=False, moments="rao-blackwell"
    )
    with stand_in_device(runs_kernels=False) as device:
        sampler = sampler_of(terms, device)
        driver.run_chains(sampler, settings)
    assert 0.5 < LOG.peak_bytes / device_bytes(sampler, 2) <= 1


@pytest.fixture
def gpu_with(monkeypatch):
    """Runs a call on a device that has so many bytes free."""

    def run(free, shape=(40, 50), **options):
        monkeypatch.setattr(TorchBackend, "free_device_bytes", lambda _: free)
        problem = gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior())
        y = problem.simulate(np.full(shape, 0.5, np.float32), seed=0)
        return problem.posterior_samples(y, 4, burn_in=0, backend="torch", **options)

    return run


@pytest.mark.filterwarnings("ignore")
def test_a_run_that_cannot_fit_is_refused_with_what_would(gpu_with):
    with pytest.raises(
        MemoryError, match=r"GiB on the GPU.*values should fit.*chains=2$"
    ) as refusal:
        gpu_with(5.6e6)
    assert "\n" not in str(refusal.value)
    values = int(str(refusal.value).split("about ")[2].split()[0].replace(",", ""))
    assert len(gpu_with(5.6e6, chains=2)) == len(gpu_with(5.6e6, (values // 50, 50))) == 4
    with pytest.raises(MemoryError):
        gpu_with(5.6e6, (values // 35, 50))


def test_running_out_anyway_gives_one_line(gpu_with, monkeypatch):
    def exhausted(*_):
        raise torch.cuda.OutOfMemoryError("CUDA out of memory.\nSee the documentation.")

    monkeypatch.setattr(TorchBackend, "draw_latents", exhausted)
    with pytest.raises(
        ValueError, match=r"^the GPU ran out of memory.* about 900 values.*chains=1$"
    ):
        gpu_with(1e9)
