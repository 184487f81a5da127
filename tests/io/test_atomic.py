import pytest

from cia_graph.errors import InputError
from cia_graph.io.atomic import atomic_write, write_text


def test_an_interrupted_write_leaves_the_earlier_file_whole(write, tmp_path):
    path = write("result.csv", "earlier")

    def interrupted():
        with atomic_write(path) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_place_that_cannot_be_written(tmp_path):
    with pytest.raises(InputError, match="there is no folder"):
        write_text(tmp_path / "absent" / "result.csv", "")
    with pytest.raises(InputError, match="it is a folder"):
        write_text(tmp_path, "")
