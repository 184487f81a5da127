"""The examples in the README and the manual run as they are written."""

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


@pytest.fixture(scope="module")
def fits_made_once():
    """Several pages start with the same seeded fit on readings, which is slow, so they share it."""
    fit, made = fitting.fit_readings, {}

    def remembered(network, readings, trips, holidays, training, seed):
        options = replace(training, n_jobs=None, progress=False)
        key = joblib.hash((network, readings, trips, holidays, options, seed))
        if key not in made:
            made[key] = fit(network, readings, trips, holidays, training, seed)
        return made[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "fit_readings", remembered)
        yield


@pytest.mark.usefixtures("fits_made_once")
@pytest.mark.parametrize("page", sorted(filter(blocks, PAGES)))
def test_a_pages_examples_run_in_a_fresh_clone(page, tmp_path, monkeypatch, request):
    if "anaheim" in str(blocks(page)) or "CIA_GRAPH_DATA" in str(blocks(page)):
        request.getfixturevalue("real_data")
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
        else:
            words = shlex.split(os.path.expandvars(command.replace("\\\n", "")), comments=True)
            with pytest.raises(SystemExit) as stop:
                main(list(takewhile(lambda word: word not in ("|", ">"), words[1:])))
            assert stop.value.code == 0, command


def test_the_example_script_is_short_and_plans_a_route(capsys):
    script = ROOT / "scripts" / "plan_route.py"
    assert len(script.read_text(encoding="utf-8").splitlines()) < 30
    runpy.run_path(str(script))
    assert "90% interval" in capsys.readouterr().out


def test_every_public_name_exists_and_is_documented():
    lists = PAGES["api.md"].partition("\n## ")[2]
    assert sorted(re.findall(r"`(\w+)`", lists)) == sorted(PUBLIC)
