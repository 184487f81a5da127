"""A model whose parts were changed, under a right checksum, is refused or still answers."""

import json
import warnings
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cia_graph import InputError, RoutePlanner

pytestmark = [pytest.mark.fuzz, pytest.mark.slow]

SAMPLES = sorted((Path(__file__).parents[1] / "planning" / "saved_models").glob("*.cia"))
VALUES = [None, True, 0, -1, 1, 7, 2**31, 10**30, 0.5, -0.5, 1e308, "", "x", "labels", [], [1], {}]
NUMBERS = {"f8": [np.nan, np.inf, -np.inf, -1.0, 0.0, 1e308], "i8": [-1, 0, 1, 10**6, -(2**63)]}
NUMBERS["b1"] = [0, 1]
TYPES = {"f8": "<f8", "i8": "<i8", "b1": "?"}


@cache
def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def changed_manifest(draw, content):
    owner = manifest = json.loads(content)
    while True:
        key = draw(st.sampled_from(list(owner) if isinstance(owner, dict) else range(len(owner))))
        if not (isinstance(owner[key], dict | list) and owner[key] and draw(st.integers(0, 5))):
            break
        owner = owner[key]
    if draw(st.integers(0, 9)):
        owner[key] = draw(st.sampled_from(VALUES))
    else:
        del owner[key]
    return json.dumps(manifest)


def changed_array(draw, content, kind):
    values = np.frombuffer(content, TYPES[kind]).copy()
    at = draw(st.integers(0, max(len(values) - 1, 0)))
    match draw(st.sampled_from(["one", "all", "cut", "longer", "reversed"])):
        case "cut":
            values = values[:at]
        case "longer":
            values = np.r_[values, values[: at + 1]]
        case "reversed":
            values = values[::-1]
        case how:
            values[slice(at, at + 1) if how == "one" else ...] = draw(
                st.sampled_from(NUMBERS[kind])
            )
    return values.tobytes()


@given(st.sampled_from(SAMPLES), st.booleans(), st.data())
def test_a_changed_model_is_refused_or_answers(tmp_path_factory, sample, in_manifest, data):
    members = dict(members_of(sample))
    name = "manifest.json" if in_manifest else data.draw(st.sampled_from(list(members)[1:]))
    if in_manifest:
        members[name] = changed_manifest(data.draw, members[name])
    else:
        members[name] = changed_array(data.draw, members[name], name[-2:])
    with zipfile.ZipFile(path := tmp_path_factory.getbasetemp() / "m.cia", "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)

    with warnings.catch_warnings(action="ignore"), suppress(InputError):
        planner = RoutePlanner.load(path)
        nodes = planner.network.node_ids[:: 1 + planner.network.n_nodes // 4]
        json.dumps(planner.summary())
        for depart in [None, "2025-03-25 08:00"][: 1 + (planner.evidence != "labels")]:
            routes = planner.routes([(a, b) for a in nodes for b in nodes], depart=depart)
            found = routes[routes["status"] == "ok"]
            assert (found["lower"] <= found["upper"]).all()
            assert np.isfinite(found["estimate"]).all()
