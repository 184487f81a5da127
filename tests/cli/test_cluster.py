"""A real Dask cluster of two worker processes, on loopback."""

import os

import pytest
from sklearn.linear_model import Ridge

from cia_graph import RoutePlanner, write_network
from cia_graph.cli.fitting import on_cluster
from cia_graph.cli.main import main
from cia_graph.synthetic.region import generate_region

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as running:
        yield running


@pytest.fixture(scope="module")
def network(hide):
    return hide(generate_region(2000), 0.3)


def test_the_cluster_saves_the_same_model(cluster, network, tmp_path):
    write_network(network, tmp_path / "net")
    fit = ["fit", str(tmp_path / "net"), "--model", "trees", "--folds", "2"]
    computed = cluster.scheduler.n_tasks
    for name, where in (
        ("here", ["--jobs", "1"]),
        ("there", ["--scheduler", cluster.scheduler_address]),
    ):
        with pytest.raises(SystemExit, match="0"):
            main([*fit, *where, "-o", str(tmp_path / name)])
    assert cluster.scheduler.n_tasks > computed
    assert (tmp_path / "here").read_bytes() == (tmp_path / "there").read_bytes()


def test_a_worker_that_stops_part_way_changes_nothing(cluster, network, tmp_path):
    stopped, client = tmp_path / "stopped", os.getpid()

    class StopsItsWorkerOnce(Ridge):
        def fit(self, inputs, labels, sample_weight=None):
            if os.getpid() != client and not stopped.exists():
                stopped.touch()
                os._exit(1)
            return super().fit(inputs, labels, sample_weight)

    here = RoutePlanner(model=StopsItsWorkerOnce(), random_state=0, n_jobs=1).fit(network)
    here.save(tmp_path / "here")
    assert not stopped.exists()
    with on_cluster(cluster.scheduler_address):
        planner = RoutePlanner(model=StopsItsWorkerOnce(), random_state=0, n_jobs=-1).fit(network)
    planner.save(tmp_path / "there")
    assert stopped.exists()
    assert (tmp_path / "here").read_bytes() == (tmp_path / "there").read_bytes()
