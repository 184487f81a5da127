import json
import pickle
import zipfile
from dataclasses import fields
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cia_graph import (
    InputError,
    Network,
    RoutePlanner,
    generate_city,
    generate_journeys,
    generate_readings,
)
from cia_graph.planning.storage import VERSION
from cia_graph.synthetic.region import generate_region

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


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_format_version_gives_the_answers_that_it_was_saved_with(version):
    planner = RoutePlanner.load(SAMPLES / f"version-{version}.cia")
    expected = pd.read_csv(SAMPLES / f"version-{version}.csv")
    pd.testing.assert_frame_equal(
        planner.routes(expected)[expected.columns], expected, check_dtype=False
    )
    assert np.isfinite(planner.routes(expected, objective="reliable")["upper"]).all()


@pytest.mark.parametrize("version", range(2, VERSION + 1))
@pytest.mark.parametrize("evidence", ["observations", "journeys"])
def test_saved_records_give_their_answers_and_take_an_update(evidence, version):
    planner = RoutePlanner.load(SAMPLES / f"version-{version}-{evidence}.cia")
    expected = pd.read_csv(SAMPLES / f"version-{version}-{evidence}.csv", parse_dates=["depart"])
    pd.testing.assert_frame_equal(
        planner.routes(expected)[expected.columns], expected, check_dtype=False
    )
    generate = generate_readings if evidence == "observations" else partial(generate_journeys, n=30)
    days = planner.summary()["days"]
    planner.update(**{evidence: generate(generate_region(100), start="2025-03-17", days=1)})
    assert planner.summary()["days"] == days + 1


def test_a_loaded_planner_is_the_one_that_was_saved(hide, tmp_path):
    network = hide(generate_city(), 0.3)
    planner = RoutePlanner(model="constant", random_state=1).fit(network, trips="demand")
    planner.save(tmp_path / "city.cia")
    loaded = RoutePlanner.load(tmp_path / "city.cia")
    for field in fields(Network):
        before, after = getattr(network, field.name), getattr(loaded.network, field.name)
        if isinstance(before, pd.DataFrame):
            pd.testing.assert_frame_equal(before, after, check_dtype=False)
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


def test_a_file_of_format_2_gives_tours_and_says_what_needs_a_new_fit():
    planner = RoutePlanner.load(SAMPLES / "version-2-observations.cia")
    legs = planner.tour([1, 20, 9], depart="2025-03-17 08:00")
    assert np.isfinite(legs["upper"]).all()
    assert "no tours were calibrated on" in legs.attrs["guarantee"]["sentence"]
    with pytest.raises(InputError, match=r"earlier release.*fit it again"):
        planner.live(generate_readings(generate_region(100), start="2025-03-17", days=1))
    with pytest.raises(InputError, match=r"earlier release.*fit again"):
        planner.compare(planner.route(1, 20))


@pytest.mark.filterwarnings("ignore:.*times the usual ones")
def test_a_saved_forecaster_gives_the_live_answer_that_it_was_saved_with():
    planner = RoutePlanner.load(SAMPLES / "version-3-observations.cia")
    edges = planner.network.edge_ids[:30]
    live = planner.live(pd.DataFrame({"edge": edges, "time": "2025-03-17 07:00", "minutes": 2.0}))
    assert live.route(31, 23).upper == pytest.approx(13.59054, rel=1e-4)
