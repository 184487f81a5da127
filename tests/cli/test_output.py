import json

import numpy as np
import pandas as pd

from cia_graph.cli.options import Printing
from cia_graph.cli.output import Caption, as_table, print_result

RESULT = pd.DataFrame(
    {
        "name": ["=SUM(A1)", "[red]<script>\x1b[2J"],
        "id": [2**53 + 1, -2],
        "nodes": [[np.int64(1), 2], []],
        "upper": [1 / 3, np.inf],
        "lower": [-12.5, np.nan],
    }
)


def printed(capsys, form):
    print_result(
        RESULT, Printing(form=form), Caption("rows", {"level": np.float64(0.9)}, ["A promise."])
    )
    return capsys.readouterr()


def test_json_is_strict_and_exact(capsys):
    first = {"name": "=SUM(A1)", "id": 2**53 + 1, "nodes": [1, 2], "upper": 1 / 3, "lower": -12.5}
    second = {"name": RESULT["name"][1], "id": -2, "nodes": [], "upper": None, "lower": None}
    assert json.loads(printed(capsys, "json").out) == {"level": 0.9, "rows": [first, second]}


def test_csv_keeps_text_as_text_and_notes_out_of_the_data(capsys):
    out, err = printed(capsys, "csv")
    assert out.splitlines()[1] == f"'=SUM(A1),{2**53 + 1},1 2,{1 / 3},-12.5"
    assert (len(out.splitlines()), err) == (3, "A promise.\n")


def test_a_table_is_aligned_rounded_and_inert(capsys):
    assert printed(capsys, "table").out.splitlines() == [
        "name                                id  nodes  upper  lower",
        "=SUM(A1)              9007199254740993  1 2    0.333  -12.5",
        "[red]<script>\\x1b[2J                -2           inf",
        "",
        "A promise.",
    ]


def test_extreme_sizes_are_written_with_an_exponent():
    table = as_table(pd.DataFrame({"tiny": [1.23456e-300], "huge": [1e300]}))
    assert table.split() == ["tiny", "huge", "1.235e-300", "1e+300"]
