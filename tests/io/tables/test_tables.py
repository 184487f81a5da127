import gzip
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.read import read_network
from cia_graph.io.tables.delimited import to_csv
from cia_graph.io.tables.load import read_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "source,target,length,cost\nZürich,Bern,1250.5,3.25\nBern,Genève,80,\nGenève,Bern,7,0.5\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]


def assert_is_the_clean_network(network):
    assert network.node_ids[network.tail].tolist() == ["Zürich", "Bern", "Genève"]
    np.testing.assert_array_equal(network.label, [3.25, np.nan, 0.5])
    assert network.features.to_dict("list") == {"length": [1250.5, 80, 7]}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        GERMAN,
        GERMAN.replace("1250", "1.250"),
        "sep=;\n" + GERMAN,
        CLEAN.replace("1250.5", '"1,250.5"'),
        CLEAN.replace("3.25", "３．２５"),
        "Travel times, spring 2024\n\n" + CLEAN,
        "# exported by hand\n" + CLEAN,
        f"```csv\n{CLEAN}```\n",
        CLEAN.replace("\n", "\n,,,\n\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\nGenève", "\nsource,target,length,cost\nGenève"),
        " From Node , TO_NODE ,Length (m),Travel Time [min]\n" + BODY,
        "from_node_,to_node_id,length,cost\n" + BODY,
        *(CLEAN.replace("80,", f"80,{gap}") for gap in (" ", "NA", "?", "n/a")),
    ],
)
def test_a_file_saved_another_way_gives_the_same_network(write, content):
    assert_is_the_clean_network(read_network(write("edges.csv", content)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2: not UTF-8, so read as Windows-1252"),
        (b"Times \xa9\n" + CLEAN.encode(), "line 1: not UTF-8, so stray bytes are replaced"),
        (CLEAN + "Total,,1337.5,3.75\n", "row 5 holds totals"),
        (CLEAN.replace("cost\n", "cost\n-,-,m,(min)\n"), "row 2 holds units"),
    ],
)
def test_a_guess_is_reported(write, content, message):
    with pytest.warns(DataWarning, match=message):
        assert_is_the_clean_network(read_network(write("edges.csv", content)))


def test_a_place_called_total_is_data(write):
    assert read_network(write("edges.csv", CLEAN + "Total,Bern,9,1\n")).n_edges == 4


def test_a_named_encoding(write):
    path = write("edges.csv", "source,target\nОмск,Тула\n".encode("cp1251"))
    assert read_network(path, encoding="cp1251").node_ids.tolist() == ["Омск", "Тула"]


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ('a,b,cost\n1,2,"1,234"\n', ",", 1.234),
        ('a,b,cost\n1,2,"1,234"\n', ".", 1234),
        ("a;b;cost\n1;2;1.234\n", ",", 1234),
        ("a;b;cost\n1;2;1.234\n", ".", 1.234),
    ],
)
def test_a_number_that_reads_two_ways_needs_the_option(write, text, decimal, value):
    path = write("edges.csv", text)
    with pytest.raises(InputError, match=r"row 2: cost is .* --decimal"):
        read_network(path)
    assert read_network(path, decimal=decimal).label.tolist() == [value]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("e.csv", "", "is empty"),
        ("e.csv", "source,target\n", "has no edges"),
        ("e.csv", CLEAN + "Bern,Thun,1,2,5\n", "row 5: more cells"),
        ("e.csv", CLEAN + '"Bern,Thun', "a quote is never closed"),
        ("e.csv", CLEAN + "Bern,,1,2\n", "row 5: target is blank"),
        ("e.csv", "u,v,cost,cost\n1,2,3,4\n", "two columns named 'cost'"),
        ("e.csv", "u,v\n1.23457E+15,2\n", "a spreadsheet has rounded"),
        ("e.csv", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ("e.csv.gz", gzip.compress(CLEAN.encode(), mtime=0)[:30], "cannot read"),
        ("e.xlsx", CLEAN, "not a whole Excel workbook"),
        ("e.parquet", CLEAN, "not a whole Parquet file"),
        ("e.pkl", CLEAN, "is not read"),
    ],
)
def test_a_bad_file_says_why(write, name, content, message):
    with pytest.raises(InputError, match=message):
        read_network(write(name, content))


@pytest.mark.parametrize("name", ["e.parquet", "e.xlsx", "e.csv.gz", "e.json"])
def test_other_containers(write, tmp_path, name):
    frame, path = pd.read_csv(write("clean.csv", CLEAN)), tmp_path / name
    save = {".parquet": frame.to_parquet, ".xlsx": frame.to_excel, ".gz": frame.to_csv}
    if path.suffix == ".json":
        frame.to_json(path, orient="records")
    else:
        save[path.suffix](path, index=False)
    assert_is_the_clean_network(read_network(path))


def test_a_workbook_with_a_cover_sheet_and_a_sheet_of_nodes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported on Monday"])
    sheets = {
        "Roads": [["u", "v", "cost", "length"], [1, 2, 1.234, "2,5"]],
        "Nodes": [["id", "x", "y"], [1, 5, 6], [2, 7, 8]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "town.xlsx")
    network = read_network(tmp_path / "town.xlsx")
    assert (network.label[0], network.features["length"][0]) == (1.234, 2.5)
    assert network.coordinates.tolist() == [[5, 6], [7, 8]]
    with pytest.raises(InputError, match="no sheet 'Rail'; it has Sheet, Roads, Nodes"):
        read_network(tmp_path / "town.xlsx", sheet="Rail")


@pytest.mark.parametrize(
    "ids", [["007", "7"], [10, 9_000_000], [2**53 + 1, 2**53 + 2], [2**70, 1], ["NA", "x y"]]
)
def test_ids_are_returned_as_given(write, ids):
    network = read_network(write("edges.csv", "source,target\n{},{}\n".format(*ids)))
    assert network.node_ids[[*network.tail, *network.head]].tolist() == ids


def test_ids_with_commas_are_names_unless_all_are_whole_numbers(write):
    cells = read_network(write("edges.csv", "u;v;cost\n1,0;1,5;2,5\n"))
    assert (cells.node_ids.tolist(), cells.label[0]) == (["1,0", "1,5"], 2.5)
    assert read_network(write("edges.csv", "u;v;cost\n7;1.204;2,5\n")).node_ids.tolist() == [
        7,
        1204,
    ]


def test_read_table_finds_each_columns_type(write):
    table = read_table(write("t.csv", "Shops\nzip;n;sales;town\n01234;3;1,5;Köln\n99999;4;?;\n"))
    assert table["zip"].tolist() == ["01234", "99999"]
    assert table["n"].dtype == np.int64
    np.testing.assert_array_equal(table["sales"], [1.5, np.nan])
    assert table["town"].isna().tolist() == [False, True]


def test_read_table_names_the_cell_that_turns_numbers_into_text(write):
    with pytest.warns(DataWarning, match="row 5: n is '#DIV/0!'"):
        read_table(write("t.csv", "k,n\na,1\nb,2\nc,3\nd,#DIV/0!\n"))


@pytest.mark.parametrize(
    ("stored", "label"),
    [("><f>1+2</f><v>3</v>", 3), (' t="str"><f>""</f><v></v>', np.nan)],
)
def test_a_formula_gives_its_stored_value(workbook_with_formula, stored, label):
    np.testing.assert_array_equal(read_network(workbook_with_formula(stored)).label, [4, label])


@pytest.mark.parametrize("stored", ["><f>1+2</f><v/>", "><f>1+2</f><v>0</v>"])
def test_a_formula_that_was_never_worked_out_is_named(workbook_with_formula, stored):
    with pytest.raises(InputError, match="cell C3: a formula with no stored value"):
        read_network(workbook_with_formula(stored))


@pytest.fixture
def workbook_with_formula(tmp_path):
    """Writes a workbook whose last cell has this XML after its name."""

    def write(stored):
        book = openpyxl.Workbook()
        for row in (["u", "v", "cost"], [1, 2, 4], [2, 3, "=1+2"]):
            book.active.append(row)
        book.save(tmp_path / "plain.xlsx")
        path, cell = tmp_path / "edges.xlsx", f'<c r="C3"{stored}</c>'.encode()
        with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(path, "w") as out:
            for name in plain.namelist():
                out.writestr(name, re.sub(rb'<c r="C3".*?</c>', cell, plain.read(name)))
        return path

    return write


def test_control_characters_are_spelled_out_in_csv():
    frame = pd.DataFrame({"a\x07": ["\x1b[2J", "\r=1"], "nodes": [["x\x9b"], ["\u202e"]]})
    assert to_csv(frame) == "a\\x07,nodes\n\\x1b[2J,x\\x9b\n'\\r=1,\\u202e\n"
