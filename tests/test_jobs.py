import pytest
from joblib import parallel_config

from cia_graph.jobs import job, run_jobs, workers_importing


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing"])
def test_every_backend_gives_the_results_in_order(backend):
    with parallel_config(backend=backend):
        found = run_jobs((job(pow, 2, exp=power) for power in range(5)), 2, progress=True)
    assert found == [1, 2, 4, 8, 16]


def test_only_worker_processes_import_ahead_of_their_jobs():
    done = []
    with pytest.raises(ModuleNotFoundError), workers_importing("no_such_module", 2):
        done.append("beside two workers")
    with workers_importing("no_such_module", 1):
        done.append("alone")
    with parallel_config(backend="threading"), workers_importing("no_such_module", 2):
        done.append("beside threads")
    assert done == ["beside two workers", "alone", "beside threads"]
