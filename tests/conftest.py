import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets. Without it a test is skipped, which in CI is a failure."""
    folder = os.environ.get("CIA_GRAPH_DATA")
    if not folder or not Path(folder, "tntp").is_dir():
        pytest.skip("needs the public data: set CIA_GRAPH_DATA (see data/README.md)")
    return Path(folder)
