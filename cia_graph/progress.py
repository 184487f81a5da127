"""Progress bars, on stderr."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import TypeVar

Item = TypeVar("Item")


def track(items: Iterable[Item], description: str, *, total: int, show: bool) -> Iterable[Item]:
    """Yield ``items``, under a bar if ``show`` is set and a person is watching."""
    if not show:
        return items
    from rich import console, progress

    screen = console.Console(stderr=True)
    # In a notebook, rich can draw a bar only through ipywidgets.
    watched = bool(find_spec("ipywidgets")) if screen.is_jupyter else screen.is_terminal
    if not watched:
        return items
    return progress.track(items, description, total=total, console=screen, transient=True)
