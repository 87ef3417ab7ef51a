"""Races, offsets and traffic, from the addresses that the kernels touch in the interpreter."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest
import torch

from glmimaging.system.local import local_model
from glmimaging.system.pixel_updates import Plan
from glmimaging.system.stream import Stream
from glmimaging.system.system import System
from tests.support.backends import HAS_GPU, KEY, NEEDS_TRITON

pytest.importorskip("triton")

import triton.language as tl
from triton.runtime.interpreter import interpreter_builder

from glmimaging.triton import TritonBackend, solver, tables
from glmimaging.triton.launch import GPU_TILE, Launcher, Tile, kernel, my_share
from tests.support.triton_memory import hazards, recording
from tests.support.triton_models import denoising, every_pass, every_path, sweep, sweep_pixels

pytestmark = [*NEEDS_TRITON, pytest.mark.skipif(HAS_GPU, reason="needs the interpreter")]


@pytest.fixture(autouse=True)
def _two_iterations(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 2)


@pytest.mark.parametrize("path", every_path((2,)))
def test_no_launch_has_a_race(path):
    # Two programs share each chain, the first takes two blocks, and the last block is ragged.
    with recording(Tile(CHAINS=1, BLOCK=16, PARTS=2)) as launches:
        shape = (5, 35) if path == "joint" else (5, 7)  # a joint term's blocks count groups
        engine = TritonBackend(System(every_path(shape)[path]), "cpu")
        sweep(engine, chains=2)
        sweep_pixels(engine, chains=2)
    of_solve = {"draw_latents", "multiply", "descend", "turn"}
    expected = {"draw_joint_components"} if path == "joint" else of_solve
    assert {launch.name for launch in launches} >= expected
    for launch in launches:
        programs = {access.program for access in launch.accesses}
        assert len(programs) == 4 or launch.name == "plan_relaxations"
        assert not hazards(launch), launch.name


def launches_of_passes(name):
    # A strip's colours take more than one block, and one program takes several strips.
    with recording(Tile(CHAINS=1, BLOCK=16, PARTS=2)) as launches:
        shape = {"patches": (4, 19), "filters under blur": (17, 17)}.get(name, (5, 7))
        sweep_pixels(TritonBackend(System(every_pass(shape)[name]), "cpu"), chains=1)
    return launches


@pytest.mark.parametrize(
    ("name", "kernels"),
    [
        ("tv in a fan", {"project", "spread", "gather", "reflect_pull", "visit"}),
        ("mixture in a fan", {"add_escapes"}),
        ("filters under blur", {"gather", "assemble", "update_strips", "move_strips"}),
        ("patches", {"draw_patch_components", "assemble", "update_strips", "finish_averages"}),
    ],
)
def test_no_launch_of_a_pass_has_a_race(name, kernels):
    launches = launches_of_passes(name)
    shared = {each.name for each in launches if len({a.program for a in each.accesses}) == 2}
    assert shared >= kernels
    for launch in launches:
        assert not hazards(launch), launch.name
    # The strips do rely on their barriers.
    for launch in (each for each in launches if each.name == "update_strips"):
        unordered = launch._replace(accesses=[a._replace(barriers=0) for a in launch.accesses])
        assert hazards(unordered) == {"threads of one program share an address that is written"}


def test_strips_give_the_same_sweep_however_programs_share_them():
    terms, gains = every_pass((5, 16))["filters under blur"], np.ones((1, 2))
    given = (
        torch.ones(1, 5, 16),
        None,
        gains,
        gains[0, :1],
        Plan(1, 1, -0.5),
        Stream(KEY, 0, 0),
        False,
    )

    def swept():
        engine = TritonBackend(System(terms), "cpu")
        return engine.pixel_updates(local_model(engine.system)).sweep(*given).x

    whole = swept()
    with recording(GPU_TILE._replace(BLOCK=64)), mock.patch.object(tables, "SPAN_SIDE_BY_SIDE", 1):
        torch.testing.assert_close(swept(), whole)


@kernel
def shift(
    out,
    x,
    read,
    write,
    chains,
    size,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
):
    _, offsets, first, _ = my_share(CHAINS, BLOCK)
    pixel = first + offsets
    tl.store(out + pixel % write, tl.load(x + read + pixel, pixel < size - 1), pixel < size - 1)


@pytest.mark.parametrize(
    ("in_place", "read", "write", "block", "expected"),
    [
        (False, 1, 16, 8, None),
        (True, 0, 16, 8, None),
        (True, 1, 16, 8, "a program reads what another writes"),
        (True, 1, 16, 16, "threads of one program share an address that is written"),
        (False, 0, 8, 8, "two programs write one address"),
        (False, 2, 16, 8, "an address lies outside the arguments"),
    ],
)
def test_the_check_finds_planted_faults(in_place, read, write, block, expected):
    x = torch.zeros(64)[:16]
    with recording(Tile(1, block, 2)) as launches:
        Launcher(1, 16, x.device)(shift, x if in_place else torch.zeros(16), x, read, write)
    found = hazards(launches[0])
    assert expected in found if expected else not found


def test_results_depend_on_neither_the_tile_nor_unwritten_memory():
    engine = TritonBackend(System(denoising((23, 29), boundary="circular")), "cpu")
    x, info = sweep(engine, chains=2)
    torch.use_deterministic_algorithms(True)  # new tensors are then full of NaN
    try:
        with recording(GPU_TILE):
            other_x, other_info = sweep(engine, chains=2)
    finally:
        torch.use_deterministic_algorithms(False)
    np.testing.assert_allclose(other_x, x, atol=1e-5, equal_nan=False)
    np.testing.assert_allclose(other_info.energy, info.energy, rtol=1e-5)


@pytest.mark.parametrize(("chains", "size"), [(3000, 2**20), (1, 2**31 + 2**13)])
def test_offsets_hold_past_two_to_the_31(chains, size):
    """Replays each launch of a small sweep as the last program of a huge one."""
    calls, tile = {}, Tile(CHAINS=1, BLOCK=2**13, PARTS=2**19)

    def note(launcher, kernel, *arguments):
        calls[kernel] = arguments

    with mock.patch.object(Launcher, "__call__", note):
        sweep(TritonBackend(System(denoising((2, 2), grouped=True)), "cpu"), chains=1)
    assert len(calls) == 8

    def as_last_program(*_):
        interpreter_builder.grid_dim, interpreter_builder.grid_idx = (*grid, 1), last

    for each, arguments in calls.items():
        with recording(tile, touch_memory=False) as launches:
            launcher = Launcher(chains, size, torch.device("cpu"))
            grid, launcher.grid = launcher.grid, (1, 1)
            last = grid[0] - 1, grid[1] - 1, 0
            with mock.patch.object(interpreter_builder, "set_grid_idx", as_last_program):
                launcher(each, *arguments)
        (launch,) = launches
        # The first argument is an output, with one or two values for each pixel.
        ends = {launch.tensors[0].data_ptr() + 4 * (rows * chains * size - 1) for rows in (1, 2)}
        assert ends & set(launch.addresses(True).tolist()), launch.name
        lowest = min(tensor.data_ptr() for tensor in launch.tensors)
        assert launch.addresses(False).min() >= lowest, launch.name
        for access in launch.accesses:
            if (
                access.width == 4
                and len(access.addresses) == tile.BLOCK
                and np.ptp(access.addresses)
            ):
                # A block of pixels. An offset that wrapped would fall short by 16 GiB.
                offsets = [int(access.addresses[-1]) - t.data_ptr() for t in launch.tensors]
                near = [abs(o - 4 * (k + r) * size) for o in offsets for k, r in ends_of(chains)]
                assert min(near) <= 8, launch.name


def ends_of(chains):
    """In units of the size: the end of the last chain's pixels, or of a direction of its edges."""
    return [(chains, 0), (2 * chains, -1), (2 * chains, 0)]


def test_the_launches_and_traffic_of_an_iteration_are_as_documented():
    shape = (128, 128)
    with recording(Tile(1, 2**14, 1)) as launches:
        sweep(TritonBackend(System(denoising(shape)), "cpu"), chains=1)
    per_pixel = [(each.name, round(each.bytes_moved() / np.prod(shape))) for each in launches]
    assert per_pixel[-3:] == [("multiply", 21), ("descend", 41), ("turn", 21)]
    assert Counter(name for name, _ in per_pixel[:-6]) == {
        "take_differences": 1,
        "draw_latents": 2,
        "perturb": 2,
        "gather_edges": 2,
        "find_factors": 1,
        "descend": 1,
        "turn": 1,
    }
