"""A real Dask cluster on loopback: a scheduler and two workers, each a program of its own."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from cia_graph import RoutePlanner, generate_readings, write_network
from cia_graph.cli.fitting import on_cluster
from cia_graph.synthetic.region import generate_region

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
# A worker runs this first, so that it is as far from the client's files as another machine is.
WALL = """
import sys

def refuse(event, arguments):
    if event == "open" and str(arguments[0]).startswith({folder!r}):
        raise PermissionError("that is the client's file")

sys.addaudithook(refuse)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("client")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, folder):
    """A client that watches the cluster."""

    def start(*words):
        home = tmp_path_factory.mktemp("machine")
        (home / "wall.py").write_text(WALL.format(folder=str(folder)))
        command = [
            Path(sys.executable).with_name("dask"),
            *words,
            *LOOPBACK,
            "--preload",
            "wall.py",
        ]
        program = subprocess.Popen(command, cwd=home, env=os.environ | {"TMPDIR": str(home)})
        running.callback(program.wait, 60)
        running.callback(program.terminate)
        return home

    with ExitStack() as running:
        found = start("scheduler", "--port", "0", "--scheduler-file", "at.json") / "at.json"
        for _ in range(600):
            if found.exists():
                break
            time.sleep(0.1)
        assert found.exists()
        watcher = distributed.Client(scheduler_file=found, set_as_default=False)
        running.callback(watcher.close)
        for _ in range(2):
            start("worker", watcher.scheduler.address, "--nthreads", "1")
        watcher.wait_for_workers(2, timeout=60)
        yield watcher


@pytest.fixture(scope="module")
def network(hide, folder):
    network = hide(generate_region(2000), 0.3)
    write_network(network, folder / "net")
    pd.DataFrame({"node": network.node_ids[:150]}).to_csv(folder / "places.csv", index=False)
    return network


@pytest.fixture
def on_both(run, cluster, folder):
    """Runs a command in one process and then on the cluster, and gives the two files' bytes."""

    def n_tasks():
        return cluster.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    def both(*words, suffix):
        before, here, there = n_tasks(), folder / f"here{suffix}", folder / f"there{suffix}"
        assert run(*words, "--jobs", 1, "-o", here)[0] == 0
        assert run(*words, "--scheduler", cluster.scheduler.address, "-o", there)[0] == 0
        assert n_tasks() > before
        return here.read_bytes(), there.read_bytes()

    return both


def test_the_workers_cannot_read_the_clients_files(cluster, network, folder):
    with pytest.raises(PermissionError):
        cluster.submit(Path.read_text, folder / "places.csv").result()


def test_the_cluster_saves_the_same_model_and_matrix(on_both, network, folder):
    here, there = on_both("fit", folder / "net", "--model", "trees", "--folds", 2, suffix=".cia")
    assert here == there
    asked = "matrix", folder / "here.cia", "--sources", folder / "places.csv"
    here, there = on_both(*asked, suffix=".csv")
    assert here == there
    assert here.count(b",ok,") == 150**2


def test_the_cluster_gives_the_same_evaluation(on_both, network, folder):
    options = "--model", "constant", "--repeats", 2, "--trials", 3, "--paths", 200, "--alpha", 0.1
    here, there = on_both("evaluate", folder / "net", *options, suffix=".csv")
    assert here == there


def test_live_readings_and_closures_reach_the_workers(cluster, town):
    readings = generate_readings(town, days=9, start="2025-03-03")
    past, now = readings["time"] < "2025-03-11", pd.Timestamp("2025-03-11 08:00")
    planner = RoutePlanner(model="constant", random_state=0)
    planner.fit(town.hide(town.known), observations=readings[past])
    planner = planner.with_changes(closed=town.edge_ids[:40:4].tolist())
    planner = planner.live(readings[~past & (readings["time"] <= now)])
    here = planner.matrix(town.node_ids)
    with on_cluster(cluster.scheduler.address):
        there = planner.set_params(n_jobs=-1).matrix(town.node_ids)
    assert np.isfinite(here["upper"]).mean() > 0.9
    pd.testing.assert_frame_equal(here, there, check_exact=True)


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
    with on_cluster(cluster.scheduler.address):
        planner = RoutePlanner(model=StopsItsWorkerOnce(), random_state=0, n_jobs=-1).fit(network)
    planner.save(tmp_path / "there")
    assert stopped.exists()
    assert (tmp_path / "here").read_bytes() == (tmp_path / "there").read_bytes()
