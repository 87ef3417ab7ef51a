"""Runs a test on every backend, and Triton's kernels in its interpreter where there is no GPU."""

import gc
import os

import pytest

from tests.support.backends import BACKENDS, HAS_GPU, skip_unless_slow_tests_run
from tests.support.interpreter import hasten_interpreter

# Triton reads this as it is imported, which torchvision may already do.
if not HAS_GPU:
    os.environ["TRITON_INTERPRET"] = "1"

# Numba and PyTorch keep millions of objects alive, and every full collection visits them all.
gc.set_threshold(20_000, 20, 20)


def pytest_configure(config):
    config.addinivalue_line("markers", "triton: runs or compiles Triton kernels")
    config.addinivalue_line(
        "markers", "slow_in_interpreter: on Triton, needs a GPU or GLMIMAGING_SLOW_TESTS=1"
    )


def pytest_runtest_setup(item):
    if not HAS_GPU and item.get_closest_marker("triton"):
        hasten_interpreter()


@pytest.fixture(params=BACKENDS)
def backend(request):
    """Each `tests.support.backends.BackendCase` in turn."""
    if request.param.is_interpreted and request.node.get_closest_marker("slow_in_interpreter"):
        skip_unless_slow_tests_run()
    return request.param
