"""The errors and warnings that this package raises."""

import sys
import warnings
from types import FrameType


class CiaGraphError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(CiaGraphError, ValueError):
    """A file, table or argument cannot be used. The message says where and why."""


class EmptyTableError(InputError):
    """A table has no rows, or none that holds a measurement."""


class UnknownNodeError(InputError):
    """A node id is not in the network."""


class NoRouteError(CiaGraphError):
    """No route joins two nodes."""


class MissingExtraError(CiaGraphError, ImportError):
    """An optional dependency is needed. The message says what to install."""


class DataWarning(UserWarning):
    """The input was read, but something in it looks wrong."""


class CoverageWarning(UserWarning):
    """An interval is unbounded, or an assumption behind its coverage is seen to fail."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the line of the user's code that led here, however deep this is."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
