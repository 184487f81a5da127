"""The examples in the README and the manual run as they are written."""

import re
import runpy
import shutil
from pathlib import Path

import pytest

import cia_graph
from cia_graph import plotting

ROOT = Path(__file__).parents[1]
MANUAL = ("routes", "models", "pictures", "calibrator", "groups", "regression")
PAGES = ["README.md", *(f"docs/{name}.md" for name in MANUAL)]


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_python_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"))
    assert blocks
    exec(compile("\n".join(blocks), page, "exec"), {"__name__": "example"})


def test_the_example_script_is_short_and_plans_a_route(capsys):
    script = ROOT / "scripts" / "plan_route.py"
    assert len(script.read_text(encoding="utf-8").splitlines()) < 30
    runpy.run_path(str(script))
    assert "90% interval" in capsys.readouterr().out


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    documented = re.findall(r"(?m)^\| `(\w+)` \|", page)
    public = [getattr(each, name) for each in (cia_graph, plotting) for name in each.__all__]
    assert sorted(member.__name__ for member in public) == sorted(documented)
