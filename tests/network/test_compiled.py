import os
import subprocess
import sys

import pytest

from cia_graph import RoutePlanner

pytestmark = pytest.mark.slow

SUMS = """
import sys
import numpy as np
from cia_graph.network.paths import Paths

values = np.random.default_rng(0).random(100)
short = Paths.from_lists([range(100)])
interpreted = short.sum(values)
assert "numba" not in sys.modules
Paths.from_lists([range(100)] * 3000).sum(values)
assert "numba" in sys.modules
assert short.sum(values) == interpreted
"""

FEW_ROUTES = """
import sys
from cia_graph import RoutePlanner

planner = RoutePlanner.load("model.cia")
ends = planner.network.node_ids[[0, -1]].tolist()
assert planner.route(*ends).upper == planner.routes([ends] * 50)["upper"][0]
assert "numba" not in sys.modules
"""


def stderr_of(code, folder):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_much_work_compiles_once_and_says_so(tmp_path):
    assert stderr_of(SUMS, tmp_path).count("Compiling") == 1
    assert stderr_of(SUMS, tmp_path) == ""


def test_a_few_routes_on_a_saved_model_need_no_numba(town, hide, tmp_path):
    RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.3)).save(tmp_path / "model.cia")
    assert stderr_of(FEW_ROUTES, tmp_path) == ""


def test_a_cached_loop_follows_a_constant_in_another_file(tmp_path):
    (package := tmp_path / "toll").mkdir()
    (package / "__init__.py").touch()
    (package / "rates.py").write_text("from toll.base import RATE\n")
    (package / "loop.py").write_text(
        "from cia_graph.network.compiled import compiled\n"
        "from toll import rates\n"
        "@compiled\n"
        "def charge(): return rates.RATE\n"
    )
    for rate in (2, 30):
        (package / "base.py").write_text(f"RATE = {rate}\n")
        stderr_of(f"from toll.loop import charge; assert charge() == {rate}", tmp_path)
    assert list(tmp_path.rglob("*.nbi"))
