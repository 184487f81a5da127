import pytest
from joblib import parallel_config

from cia_graph.jobs import job, run_jobs


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing"])
def test_every_backend_gives_the_results_in_order(backend):
    with parallel_config(backend=backend):
        found = run_jobs((job(pow, 2, exp=power) for power in range(5)), 2, progress=True)
    assert found == [1, 2, 4, 8, 16]
