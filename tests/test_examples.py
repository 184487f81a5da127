"""The examples in the README and the manual run as they are written."""

import inspect
import json
import os
import re
import runpy
import shlex
import shutil
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import joblib
import pytest

import cia_graph
from cia_graph import plotting
from cia_graph.cli.main import main
from cia_graph.planning.evidence import fitting

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
PUBLIC = {name: getattr(each, name) for each in (cia_graph, plotting) for name in each.__all__}
STEP = re.compile(
    r"(?ms)^cat > (\S+) <<'(\w+)'\n(.*?)^\2$|^(?:\$ )?(cia-graph (?:[^\n]*\\\n)*[^\n]*)"
)


def blocks(page):
    return re.findall(r"(?ms)^```(python|sh|bash|console)\b.*?\n(.*?)^```", PAGES[page])


def remembering(fit):
    """The same fit, made once for each set of arguments. Its last two are the options and seed."""
    made = {}

    def remembered(*arguments):
        *data, training, seed = arguments
        if not isinstance(training.model, str):
            return fit(*arguments)
        key = joblib.hash((data, replace(training, n_jobs=None, progress=False), seed))
        if key not in made:
            made[key] = fit(*arguments)
        return made[key]

    return remembered


@pytest.fixture(scope="module")
def fits_made_once():
    """Several pages start with the same seeded fit, which is slow, so they share it."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("fit_labels", "fit_readings"):
            patch.setattr(fitting, name, remembering(getattr(fitting, name)))
        yield


@pytest.mark.usefixtures("fits_made_once")
@pytest.mark.parametrize("page", sorted(filter(blocks, PAGES)))
def test_a_pages_examples_run_in_a_fresh_clone(page, tmp_path, monkeypatch, request):
    if "anaheim" in str(blocks(page)) or "CIA_GRAPH_DATA" in str(blocks(page)):
        request.getfixturevalue("real_data")
    assert "--scheduler" not in str(blocks(page)), "an example that is run must name no other host"
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for language, text in blocks(page):
        if language != "python":
            run_commands(text)
        else:
            exec(compile(text, page, "exec"), names)


def run_commands(text):
    """Write the block's here-documents and run its ``cia-graph`` lines, in this process."""
    for script in re.findall(r"\bscripts/\S+\.py", text):
        assert (ROOT / script).is_file()
    for file, _, content, command in STEP.findall(text):
        if file:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(content, encoding="utf-8")
        elif command != "cia-graph demo":  # It is slow, and has a test of its own.
            words = shlex.split(os.path.expandvars(command.replace("\\\n", "")), comments=True)
            with pytest.raises(SystemExit) as stop:
                main(list(takewhile(lambda word: word not in ("|", ">"), words[1:])))
            assert stop.value.code == 0, command


@pytest.mark.usefixtures("fits_made_once")
def test_the_example_script_is_short_and_plans_a_route(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    script = Path("scripts", "plan_route.py")
    assert len(script.read_text(encoding="utf-8").splitlines()) < 30
    runpy.run_path(str(script))
    assert "90% interval" in capsys.readouterr().out


def test_every_script_that_the_manual_names_exists():
    manual = "".join(PAGES.values())
    modules = re.findall(r"-m (scripts[.\w]*\w)", manual)
    paths = [ROOT / module.replace(".", "/") for module in modules]
    assert paths
    assert [p for p in paths if not (p.is_dir() or p.with_suffix(".py").is_file())] == []


def test_every_public_name_exists_and_is_documented():
    lists = PAGES["api.md"].partition("\n## ")[2]
    assert sorted(re.findall(r"`(\w+)`", lists)) == sorted(PUBLIC)


def public_functions():
    """Each public function, and each method that a public class has from this package."""
    for name, public in PUBLIC.items():
        if not inspect.isclass(public):
            yield name, public
            continue
        for method, member in inspect.getmembers(public, inspect.isroutine):
            is_ours = str(getattr(member, "__module__", "")).startswith("cia_graph")
            if is_ours and not method.startswith("_"):
                yield f"{name}.{method}", member


def test_help_on_each_public_function_and_method_has_an_example():
    """The examples themselves run as doctests."""
    helps = {name: inspect.getdoc(function) or "" for name, function in public_functions()}
    assert {"read_network", "RoutePlanner.route", "RoutePlanner.load"} <= set(helps)
    assert not [name for name, text in helps.items() if ">>> " not in text]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_saved_small_and_with_its_outputs(path):
    """``make notebooks`` saves them so."""
    cells = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any(cell["outputs"] for cell in cells)
    assert path.stat().st_size < 300_000
