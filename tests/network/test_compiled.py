import os
import subprocess
import sys

SUMS = """
import sys
import numpy as np
from cia_graph.network.paths import Paths

values = np.random.default_rng(0).random(100)
short = Paths.from_lists([range(100)])
interpreted = short.sum(values)
assert "numba" not in sys.modules
Paths.from_lists([range(100)] * 1000).sum(values)
assert "numba" in sys.modules
assert short.sum(values) == interpreted
"""

ONE_ROUTE = """
import sys
from cia_graph import RoutePlanner

planner = RoutePlanner.load("tests/planning/saved_models/version-1.cia")
ends = planner.network.node_ids[[0, -1]].tolist()
assert planner.route(*ends).upper == planner.routes([ends])["upper"][0]
assert "numba" not in sys.modules
"""


def stderr_of(code, root, cache):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=root, env=settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_much_work_compiles_once_and_says_so(pytestconfig, tmp_path):
    assert stderr_of(SUMS, pytestconfig.rootpath, tmp_path).count("Compiling") == 1
    assert stderr_of(SUMS, pytestconfig.rootpath, tmp_path) == ""


def test_one_route_on_a_saved_model_needs_no_numba(pytestconfig, tmp_path):
    assert stderr_of(ONE_ROUTE, pytestconfig.rootpath, tmp_path) == ""
