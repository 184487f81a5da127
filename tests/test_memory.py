import gc
import subprocess
import sys

import pytest

from cia_graph import memory


def test_a_containers_limit_counts(tmp_path, monkeypatch):
    unlimited, limited = tmp_path / "none", tmp_path / "some"
    unlimited.write_text("max\n")
    limited.write_text("1000\n")
    monkeypatch.setattr(memory, "_LIMIT_FILES", (unlimited, tmp_path / "absent"))
    assert memory.free_bytes() > 0
    monkeypatch.setattr(memory, "_LIMIT_FILES", (unlimited, limited))
    assert memory.free_bytes() == 0


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce this limit")
def test_so_does_a_limit_on_the_address_space():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (3 * 10**8, -1));"
        "from cia_graph.memory import free_bytes; print(free_bytes())"
    )
    assert 0 < int(subprocess.check_output([sys.executable, "-c", code])) < 3 * 10**8


@pytest.mark.parametrize("running", [True, False])
def test_the_collector_is_left_as_it_was(running):
    (gc.enable if running else gc.disable)()
    with pytest.raises(KeyError), memory.collector_paused():
        raise KeyError(gc.isenabled())
    after = gc.isenabled()
    gc.enable()
    assert after == running
