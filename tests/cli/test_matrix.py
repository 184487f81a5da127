import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cia_graph import RoutePlanner, memory
from cia_graph.planning import matrix

ASKED = "matrix", "town.cia", "--sources", "places.csv"


@pytest.fixture(scope="module")
def planner(town, hide):
    return RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.3))


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_model(planner, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    planner.save("town.cia")


def write_places(nodes):
    pd.DataFrame({"node": nodes}).to_csv("places.csv", index=False)


def test_pieces_are_printed_as_one_table_and_counted_together(run, planner, monkeypatch):
    monkeypatch.setattr(matrix, "PIECE_CELLS", 5)
    write_places(nodes := [1, 30, 9, 123456])
    status, _, said = run(*ASKED, "-o", "m.csv")
    assert (status, ": 7 of 16." in said) == (0, True)
    np.testing.assert_allclose(pd.read_csv("m.csv")["upper"], planner.matrix(nodes)["upper"])
    assert run(*ASKED, "--format", "csv")[1] == Path("m.csv").read_text()


def test_what_is_too_large_to_print_can_be_written_as_advised(run, town, monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 250_000_000)
    write_places(np.resize(town.node_ids, 600))
    status, printed, said = run(*ASKED, "--format", "json")
    assert (status, printed) == (2, "")
    assert "600 by 600" in said
    assert "with -o and a name that ends in .omx, .parquet or .csv" in said
    pytest.importorskip("pyarrow")
    assert run(*ASKED, "-o", "m.parquet")[0] == 0
    assert len(pd.read_parquet("m.parquet")) == 600**2


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_command_that_is_stopped_leaves_no_partial_file(town, tmp_path, stop):
    write_places(np.resize(town.node_ids, 5000))
    command = [Path(sys.executable).with_name("cia-graph"), *ASKED, "-o", "m.csv"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as running:
        while running.poll() is None and not list(tmp_path.glob(".*partial*")):
            time.sleep(0.05)
        running.send_signal(stop)
        assert "Traceback" not in running.communicate()[1]
    assert running.returncode == 128 + stop
    assert sorted(file.name for file in tmp_path.iterdir()) == ["places.csv", "town.cia"]


STOPPED_IN_A_FINALIZER = """
import signal, time
import cia_graph.cli.main
from cia_graph.__main__ import main

class Garbage:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

cia_graph.cli.main.main = lambda: (Garbage() and None, time.sleep(5), print("went on"))
main()
"""


@pytest.mark.slow
def test_a_stop_that_comes_during_a_finalizer_is_not_lost():
    command = [sys.executable, "-c", STOPPED_IN_A_FINALIZER]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (128 + signal.SIGTERM, "", "")
