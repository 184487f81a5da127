"""Imports of optional dependencies."""

import re
import shlex
from importlib import import_module
from types import ModuleType

from cia_graph.errors import MissingExtraError


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, or say what to install to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        packages = shlex.join(_packages_of(extra) or [module])
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra: run `pip install {packages}`,"
            f' or `pip install ".[{extra}]"` in a clone of cia_graph'
        ) from error


def _packages_of(extra: str) -> list[str]:
    """All of an extra's packages, so that following the advice does not end in a second error."""
    from importlib.metadata import PackageNotFoundError, requires

    try:
        lines = requires("cia-graph") or []
    except PackageNotFoundError:  # It runs from a clone that was never installed.
        return []
    return [re.split("[<>=;]", line)[0] for line in lines if line.endswith(f'extra == "{extra}"')]
