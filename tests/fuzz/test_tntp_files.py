"""A TNTP file is read rightly, or refused with our own error that names it."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cia_graph import DataWarning, InputError, read_network

pytestmark = pytest.mark.fuzz

NET = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 3
<FIRST THRU NODE> 1
<NUMBER OF LINKS> 3
<END OF METADATA>
~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t1\t2\t900\t4\t3\t0.15\t4\t0\t0\t1\t;
\t2\t3\t800\t5\t2\t0.15\t4\t0\t0\t1\t;
\t3\t1\t700\t6\t1\t0.15\t4\t0\t0\t2\t;
"""
FILES = {
    "a_net.tntp": NET,
    "a_flow.tntp": "From\tTo\tVolume\tCost\n1\t2\t10\t3.5\n2\t3\t20\t2.5\n3\t1\t30\t1.5\n",
    "a_node.tntp": "Node\tX\tY\t;\n1\t0\t0\t;\n2\t9\t0\t;\n3\t0\t9\t;\n",
    "a_trips.tntp": "<TOTAL OD FLOW> 9\n<END OF METADATA>\nOrigin 1\n2 : 4.0;\nOrigin 2\n1 : 5;\n",
}
TOKENS = st.sampled_from(
    [*'\t\n ;:~<>-.,#0e"', "inf", "nan", "1e999", "1e-320", "9" * 30, "Origin ", "٣", "²", "\x0c"]
)
EDITS = st.tuples(
    st.sampled_from(list(FILES)),
    st.floats(0, 1),
    st.sampled_from([0, 0, 1, 1, 2, 5, 40, 1000]),
    st.lists(TOKENS | st.text(max_size=2), max_size=3).map("".join),
)


def read(folder, files):
    for name, text in files.items():
        (folder / name).write_bytes(text.encode(errors="replace"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)
        return read_network(folder)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tntp")


@given(st.lists(EDITS, min_size=1, max_size=4))
def test_damaged_files_give_a_sound_network_or_name_the_file(folder, edits):
    files = dict(FILES)
    for name, share, n_cut, added in edits:
        at = int(share * len(files[name]))
        files[name] = files[name][:at] + added + files[name][at + n_cut :]
    try:
        network = read(folder, files)
    except InputError as error:
        assert folder.name in str(error)  # noqa: PT017
        return
    assert 0 <= min(*network.tail, *network.head) <= max(*network.tail, *network.head)
    assert max(*network.tail, *network.head) < network.n_nodes
    assert np.isfinite(network.label[network.known]).all()
    assert (network.label[network.known] >= 0).all()


@given(
    st.dictionaries(
        st.tuples(st.integers(1, 10**17), st.integers(1, 50)),
        st.floats(1e-3, 1e6),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(["\t", " ", "   ", " \t"]),
    st.sampled_from(["", ";", " ;", "\t;", "; ~ a remark"]),
    st.sampled_from(["\n", "\r\n", "\n\n", "\n~ a remark\n"]),
    st.sampled_from(["{!r}", "{:.17e}", "{:.17E}"]),
)
def test_any_spelling_gives_the_same_links(tmp_path_factory, costs, gap, end, newline, number):
    def lines(rows):
        return "".join(gap.join(map(str, row)) + end + newline for row in rows)

    net = lines([*ends, 900, 4, 3, 0.15, 4, 0, 0, 1] for ends in costs)
    flows = lines([*ends, 10, number.format(cost)] for ends, cost in reversed(costs.items()))
    (folder := tmp_path_factory.getbasetemp() / "spelt").mkdir(exist_ok=True)
    network = read(folder, {"a_net.tntp": "<END OF METADATA>\n" + net, "a_flow.tntp": flows})
    ends = zip(network.node_ids[network.tail], network.node_ids[network.head], strict=True)
    assert dict(zip(ends, network.label, strict=True)) == costs


def test_no_letter_of_another_script_is_taken_for_a_node_number(tmp_path):
    for letter in map(chr, range(0x10000, 0x10FFFF, 9973)):
        with pytest.raises(InputError, match="line 8"):
            read(tmp_path, {"a_net.tntp": NET.replace("\t2\t3\t", f"\t2\t{letter}\t")})


def test_a_header_that_starts_with_a_hash_shifts_no_column(tmp_path):
    network = read(tmp_path, {"a_net.tntp": NET.replace("~", "#")})
    assert network.features["capacity"].tolist() == [900, 800, 700]
