import json
import pickle
import zipfile
from dataclasses import fields
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cia_graph import InputError, Network, RoutePlanner, generate_city
from cia_graph.planning.storage import VERSION

SAMPLES = Path(__file__).parent / "saved_models"


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "model.cia"
    path.write_bytes((SAMPLES / "version-1.cia").read_bytes())
    return path


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.slow
def test_a_loaded_planner_is_the_one_that_was_saved(hide, tmp_path):
    network = hide(generate_city(), 0.3)
    planner = RoutePlanner(model="constant", random_state=1).fit(network, trips="demand")
    planner.save(tmp_path / "city.cia")
    loaded = RoutePlanner.load(tmp_path / "city.cia")
    for field in fields(Network):
        before, after = getattr(network, field.name), getattr(loaded.network, field.name)
        if isinstance(before, pd.DataFrame):
            pd.testing.assert_frame_equal(before, after, check_dtype=False)
        elif isinstance(before, pd.Categorical):
            assert before.equals(after)
        else:
            np.testing.assert_array_equal(before, after)
    pairs = np.arange(1, 41).reshape(-1, 2)
    for options in ({}, {"objective": "reliable", "deadline": 9}):
        pd.testing.assert_frame_equal(
            planner.routes(pairs, **options), loaded.routes(pairs, **options)
        )
    pd.testing.assert_frame_equal(planner.edges(), loaded.edges())


@pytest.mark.parametrize("ids", [[(0, 1), (2, "x")], ["007", "é"], [2**70, -1], [7, "seven"]])
def test_ids_keep_their_types(ids, tmp_path):
    network = Network.from_networkx(nx.DiGraph([(*ids, {"cost": 2.0})]), target="cost")
    RoutePlanner().fit(network, paths=[ids]).save(tmp_path / "m.cia")
    assert RoutePlanner.load(tmp_path / "m.cia").route(*ids).nodes == ids


@pytest.mark.parametrize("share", [0, 0.5, 0.999])
def test_a_file_cut_short_says_so(saved, share):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"model\.cia is cut short"):
        RoutePlanner.load(saved)


def test_a_newer_file_says_so(saved):
    manifest = json.dumps({"format": "cia-graph model", "version": VERSION + 1})
    rewrite(saved, lambda members: members.update({"manifest.json": manifest, "new.xyz": "?"}))
    with pytest.raises(InputError, match="saved by a newer release"):
        RoutePlanner.load(saved)


@pytest.mark.parametrize(
    "change",
    [
        lambda members: members.pop("scores.f8"),
        lambda members: members.update({"centre.f8": bytes(16)}),
        lambda members: members.update(
            {"network/head.i8": b"\x7f" * len(members["network/head.i8"])}
        ),
        lambda members: members.update({"manifest.json": "[" * 100_000}),
    ],
)
def test_parts_that_disagree_are_corrupt(saved, change):
    rewrite(saved, change)
    with pytest.raises(InputError, match="is corrupt"):
        RoutePlanner.load(saved)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.floats(0, 1, exclude_max=True) | st.floats(0.95, 0.99999), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_harmless(tmp_path_factory, place, bits):
    content = bytearray((SAMPLES / "version-1.cia").read_bytes())
    content[int(place * len(content))] ^= bits
    path = tmp_path_factory.getbasetemp() / "changed.cia"
    path.write_bytes(content)
    try:
        loaded = RoutePlanner.load(path)
    except InputError:
        return
    pd.testing.assert_frame_equal(
        loaded.edges(), RoutePlanner.load(SAMPLES / "version-1.cia").edges()
    )


def test_a_file_that_unpacks_to_a_huge_size_is_refused(saved):
    rewrite(saved, lambda members: members.update({"scores.f8": bytes(80_000_000)}))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        RoutePlanner.load(saved)


def test_a_pickle_is_not_opened(saved):
    saved.write_bytes(pickle.dumps({"format": "cia-graph model"}))
    with pytest.raises(InputError, match="is not a cia-graph model file"):
        RoutePlanner.load(saved)
