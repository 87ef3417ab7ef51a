"""Every kernel compiles for real GPUs, in every specialisation that the launchers ask for."""

import json
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.support.backends import NEEDS_TRITON, skip_unless_slow_tests_run

pytestmark = NEEDS_TRITON
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("capability", [80, 90])
def test_every_kernel_compiles(capability, tmp_path):
    from glmimaging.triton.latents import PARAMETERS

    if capability == 80:
        skip_unless_slow_tests_run()

    environment = os.environ | {"TRITON_INTERPRET": "0", "TRITON_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "tests.support.triton_compile", str(capability)]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    records = json.loads(done.stdout)

    source = "".join(path.read_text() for path in ROOT.glob("glmimaging/triton/*.py"))
    expected = dict.fromkeys(re.findall(r"@kernel\ndef (\w+)", source), 1)
    expected |= {"draw_latents": len(PARAMETERS), "multiply": 2}
    expected |= dict.fromkeys(["accumulate", "assemble", "update_strips", "visit"], 2)
    assert Counter(record["kernel"] for record in records) == expected
    for record in records:
        assert record["target"] == f"sm_{capability}"
        assert record["first_run"] == 0, "a new shape or seed compiled it again"
        assert not record["has_atomics"], "sums would depend on the order of the programs"
        # The cosine takes 32 bytes, and one latent kernel spills 8 more on sm_90.
        assert record["STACK"] <= 64, "many registers spill"
