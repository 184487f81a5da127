import importlib.metadata

import pytest

from cia_graph.errors import MissingExtraError
from cia_graph.extras import import_extra


@pytest.mark.parametrize(
    ("extra", "packages"),
    [("serve", "fastapi polyline pyproj uvicorn"), ("dask", "'dask[distributed]'")],
)
def test_the_advice_installs_the_whole_extra(extra, packages):
    with pytest.raises(MissingExtraError) as raised:
        import_extra("absent", extra=extra, purpose="This")
    assert f"`pip install {packages}`" in str(raised.value)


def test_a_clone_that_was_never_installed_names_the_missing_module(monkeypatch):
    def not_installed(name):
        raise importlib.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(importlib.metadata, "requires", not_installed)
    with pytest.raises(MissingExtraError, match="`pip install absent`"):
        import_extra("absent", extra="serve", purpose="This")
