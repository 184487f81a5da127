"""Files of every format give the answers that they gave.

Each ``.csv`` was written with its model. ``answers.json`` has more questions, as they were answered
by the last release of format 3, or for a later format by the release that saved it.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cia_graph import InputError, RoutePlanner, generate_journeys, generate_readings
from cia_graph.planning.storage import VERSION
from cia_graph.synthetic.region import generate_region

SAMPLES = Path(__file__).parent / "saved_models"
ANSWERS = json.loads((SAMPLES / "answers.json").read_text())


@pytest.mark.parametrize(
    "name",
    [f"version-{version}" for version in range(1, VERSION + 1)]
    + [
        f"version-{n}-{kind}"
        for n in range(2, VERSION + 1)
        for kind in ("observations", "journeys")
    ],
)
def test_every_format_gives_the_answers_that_it_was_saved_with(name):
    planner, expected = (
        RoutePlanner.load(SAMPLES / f"{name}.cia"),
        pd.read_csv(SAMPLES / f"{name}.csv"),
    )
    if "depart" in expected:
        expected["depart"] = pd.to_datetime(expected["depart"])
    found = planner.routes(expected)[expected.columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cia_graph.CoverageWarning")
@pytest.mark.parametrize("name", ANSWERS)
def test_other_questions_keep_their_answers_even_after_saving_again(name, tmp_path):
    planner = RoutePlanner.load(SAMPLES / f"{name}.cia")
    planner.save(tmp_path / "again.cia")
    for opened in (planner, RoutePlanner.load(tmp_path / "again.cia")):
        for asked in ANSWERS[name]:
            found = getattr(opened, asked["call"])(asked["of"], **asked["options"])
            for column, values in asked["answer"].items():
                expected = np.array(values, dtype=float)
                np.testing.assert_allclose(found[column], expected, rtol=1e-5, err_msg=str(asked))


@pytest.mark.parametrize("version", range(2, VERSION + 1))
@pytest.mark.parametrize("evidence", ["observations", "journeys"])
def test_saved_records_take_an_update(evidence, version):
    planner = RoutePlanner.load(SAMPLES / f"version-{version}-{evidence}.cia")
    generate = generate_readings if evidence == "observations" else partial(generate_journeys, n=30)
    days, before = planner.summary()["days"], planner.route(31, 23)
    planner.update(**{evidence: generate(generate_region(100), start="2025-03-17", days=1)})
    assert planner.summary()["days"] == days + 1
    assert before.upper != planner.route(31, 23).upper < np.inf


def test_a_file_of_format_2_says_what_needs_a_new_fit():
    planner = RoutePlanner.load(SAMPLES / "version-2-observations.cia")
    legs = planner.tour([1, 20, 9], depart="2025-03-17 08:00")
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
