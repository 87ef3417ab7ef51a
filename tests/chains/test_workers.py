"""The threads that a run takes beside Dask, and what it sends to an executor."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from glmimaging.chains import workers
from tests.support.long_run import assert_same, outcome, sample

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")

CLUSTER = """
import os
from distributed import Client, LocalCluster
from glmimaging.chains.threads import thread_count

if __name__ == "__main__":
    os.sched_getaffinity = lambda process: range(7)
    before = thread_count()
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster:
        with Client(cluster) as client:
            print(before, thread_count(), client.submit(thread_count).result(), flush=True)
"""


@pytest.mark.parametrize(("stated", "own"), [({}, "7"), ({"OMP_NUM_THREADS": "1"}, "1")])
def test_a_nanny_takes_no_threads_from_its_worker_or_its_parent(stated, own):
    pytest.importorskip("distributed")
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")} | stated
    done = subprocess.run([sys.executable, "-c", CLUSTER], env=environment, capture_output=True)
    assert done.stdout.decode().split() == [own, own, "2"], done.stderr.decode()


class Counting(ThreadPoolExecutor):
    """Notes which tasks carry the model. Its worker is replaced before the task `replaced_at`."""

    def __init__(self, replaced_at=None):
        super().__init__(1)
        self.replaced_at, self.carried = replaced_at, []

    def submit(self, run):
        if len(self.carried) == self.replaced_at:
            super().submit(workers._HELD.clear)
        self.carried.append(run.__self__.job is not None)
        return super().submit(run)


@pytest.mark.parametrize("replaced_at", [None, 3])
def test_the_model_is_sent_again_only_to_a_worker_that_lacks_it(replaced_at):
    with Counting(replaced_at) as executor:
        assert_same(outcome(sample(executor=executor)), outcome(sample()))
    later = executor.carried[executor.carried.index(False) :]
    assert len(later) >= 4
    assert sum(later) == (replaced_at is not None)
    assert not workers._HELD
