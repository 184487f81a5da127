import gzip
import subprocess
import sys
import zipfile

import pytest

from cia_graph.errors import InputError
from cia_graph.io import limits
from cia_graph.io.read import read_network

ENTITIES = '<!DOCTYPE g [<!ENTITY a "ha"><!ENTITY b "&a;&a;&a;">]><graphml>&b;</graphml>'


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.graphml", ENTITIES, "defines XML entities"),
        ("g.graphml", "<graphml>" + "<a>" * 1000, "nested deeper than the limit"),
        ("e.geojson", "[" * 200_000, "nested too deeply"),
        ("e.csv", "a," * 10_001 + "\n", "limit of 10,000 columns"),
        ("a_net.tntp", "1 " * 10_001 + "\n", "limit of 10,000 columns"),
    ],
    ids=["entities", "deep XML", "deep JSON", "wide CSV", "wide TNTP"],
)
def test_past_a_limit(write, name, text, message):
    with pytest.raises(InputError, match=message):
        read_network(write(name, text))


@pytest.mark.parametrize(("limit", "unit"), [("MAX_BYTES", "bytes"), ("MAX_CELLS", "cells")])
def test_too_large(write, monkeypatch, limit, unit):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(InputError, match=f"limit of 100 {unit}"):
        read_network(write("e.csv", "u,v\n" + "1,2\n" * 100))


def test_a_small_file_that_unpacks_to_a_huge_one(write, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_ANY_EXPANSION_BYTES", 1000)
    content = b" " * 1_000_000
    with zipfile.ZipFile(tmp_path / "e.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", content)
    for path in (tmp_path / "e.xlsx", write("e.csv.gz", gzip.compress(content))):
        with pytest.raises(InputError, match="200 times its size"):
            read_network(path)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce this limit")
def test_the_real_limits_hold_in_less_memory_than_the_files_would_need(write):
    with (huge := write("huge.csv", "")).open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    files = [
        huge,
        write("deep.graphml", "<graphml>" + "<a>" * 5_000_000),
        write("deep.geojson", "[" * 20_000_000),
        write("wide.csv", "a," * 20_000_000),
    ]
    program = """
import psutil, resource, sys
from cia_graph import InputError, read_network
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 5 * 10**8, -1))
for file in sys.argv[1:]:
    try:
        read_network(file)
    except InputError as error:
        print(error)
"""
    said = subprocess.check_output([sys.executable, "-c", program, *files], text=True).splitlines()
    assert ["limit of" in line or "too deeply" in line for line in said] == [True] * len(files)
