import pytest

from cia_graph.cli.main import main


@pytest.fixture
def run(capsys):
    """Runs a command, and gives its exit status, its stdout and its stderr."""

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return stop.value.code, *capsys.readouterr()

    return run
