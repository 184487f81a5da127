"""Progress bars, on stderr."""

from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")


def track(items: Iterable[Item], description: str, *, total: int, show: bool) -> Iterable[Item]:
    """Yield ``items``, under a bar if ``show`` is set and a person is watching."""
    if not show:
        return items
    from rich import console, progress

    screen = console.Console(stderr=True)
    watched = screen.is_terminal or screen.is_jupyter
    return progress.track(
        items, description, total=total, console=screen, transient=True, disable=not watched
    )
