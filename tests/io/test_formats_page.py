import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

from cia_graph.cli.main import main
from cia_graph.io.records.pairs import read_pairs, read_paths

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def examples(write, tmp_path, monkeypatch):
    for name, text in re.findall(r'(?s)```\w+ title="(.*?)"\n(.*?)```', PAGE):
        write(name, text)
    for name, text in re.findall(r"(?s)cat > (\S+) <<'EOF'\n(.*?)EOF", PAGE):
        write(name, text)
    shutil.copytree(ROOT / "data" / "city-tntp", tmp_path / "data" / "city-tntp")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", re.findall(r"(?m)^cia-graph (info .*)", PAGE))
def test_each_example_network_is_read_with_labels(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*shlex.split(command), "--format", "json"])
    out, err = capsys.readouterr()
    assert json.loads(out)["labelled"] > 0
    assert not err


def test_the_example_pairs_and_paths():
    assert read_pairs("pairs.csv").to_numpy().tolist() == [[1, 3, 120], [2, 1, 45]]
    assert read_paths("paths.txt") == [[1, 2, 3], [3, 1, 2]]
