"""Imports of optional dependencies."""

from importlib import import_module
from types import ModuleType

from cia_graph.errors import MissingExtraError


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, or say what to install to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra: run `pip install {module}`,"
            f' or `pip install ".[{extra}]"` in a clone of cia_graph'
        ) from error
