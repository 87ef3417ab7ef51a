"""Runs a test on every backend, and Triton's kernels in its interpreter where there is no GPU."""

import os

import pytest

from tests.support.backends import BACKENDS, HAS_GPU

# Triton reads this as it is imported, which torchvision may already do.
if not HAS_GPU:
    os.environ["TRITON_INTERPRET"] = "1"


def pytest_configure(config):
    config.addinivalue_line("markers", "triton: runs or compiles Triton kernels")


@pytest.fixture(params=BACKENDS)
def backend(request):
    """Each `tests.support.backends.BackendCase` in turn."""
    return request.param
