import os
import subprocess
import sys

import psutil
import pytest
from joblib import parallel_config

from cia_graph.jobs import job, release_workers, run_jobs


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing"])
def test_every_backend_gives_the_results_in_order(backend):
    with parallel_config(backend=backend):
        found = run_jobs((job(pow, 2, exp=power) for power in range(5)), 2, progress=True)
    assert found == [1, 2, 4, 8, 16]


@pytest.mark.slow
def test_workers_can_be_released_and_started_again():
    first = run_jobs([job(os.getpid) for _ in range(2)], 2)
    release_workers()
    assert not any(map(psutil.pid_exists, first))
    assert run_jobs([job(abs, -1), job(abs, -2)], 2) == [1, 2]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signal masks")
def test_workers_leave_an_interrupt_to_their_parent():
    program = """
import signal
from cia_graph.jobs import job, run_jobs
mask = job(signal.pthread_sigmask, signal.SIG_BLOCK, [])
masks = [*run_jobs([mask, mask], 2), signal.pthread_sigmask(signal.SIG_BLOCK, [])]
print([signal.SIGINT in blocked for blocked in masks])
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed == "[True, True, False]\n"
