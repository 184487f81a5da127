"""The errors and warnings that this package raises."""

import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# Messages name options as the command line does. In Python, these flags are arguments.
_WITH_VALUE = "unit|missing|exclude|kind|timezone|use|period|target"
_BARE = "observations|journeys|labels|nodes|stop|step|max-set-aside|length-unit|encoding|decimal"
_BARE += "|layer|sheet|include|geographic|day-first|column|traces|snap|now"
_BARE += "|depart|arrive-by|on-time|visited|position|sources|n-jobs"
_VALUE = r"""(?:'[^']*'|"[^"]*"|[^\s,;()'"])+(?<!\.)"""
_NO_VALUE = r"(?!(?:or|and|to|if|among)\b)"
_COLUMNS = re.compile(rf"(?:(?:(?<=\S) )?--column (?='?[\w.]+=){_VALUE})+")
_FLAG = re.compile(
    rf"(?<![\w-])--(?:({_WITH_VALUE})(?: {_NO_VALUE}({_VALUE}))?|({_BARE}))(?![\w-])"
)
_on_command_line = False


@contextmanager
def naming_flags() -> Iterator[None]:
    """Within the block, messages name the command line's flags."""
    global _on_command_line
    before, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = before


def in_callers_words(message: str) -> str:
    """A message with its flags as Python's arguments, unless this is the command line.

    >>> in_callers_words("give --column x=A --column 'y=B C', or --unit km/h, or --labels")
    "give columns={'x': 'A', 'y': 'B C'}, or unit='km/h', or labels="
    """
    if _on_command_line or "--" not in message:
        return message

    def columns(found: re.Match[str]) -> str:
        named = dict(pair.split("=", 1) for pair in shlex.split(found[0])[1::2])
        return " " * found[0].startswith(" ") + f"columns={named}"

    def argument(found: re.Match[str]) -> str:
        name = (found[1] or found[3]).replace("-", "_").replace("column", "columns")
        value = shlex.split(found[2]) if found[2] else []
        return (
            f"{name}={value if name in ('missing', 'exclude') else repr(value[0])}"
            if value
            else f"{name}="
        )

    message = message.replace("--day-first or --month-first", "--day-first")
    try:
        return _FLAG.sub(argument, _COLUMNS.sub(columns, message))
    except ValueError:  # A user's own text has a stray backslash.
        return message


@contextmanager
def as_arguments_of(reader: str) -> Iterator[None]:
    """Where a file is read for a caller that takes no options, say which function takes them."""
    try:
        yield
    except InputError as error:
        message = Exception.__str__(error)
        if in_callers_words(message) != message:
            error.args = (f"{message} (to {reader}, whose result may be given here)",)
        raise


class CiaGraphError(Exception):
    """Base of every error that this package raises on purpose."""

    def __str__(self) -> str:
        return in_callers_words(super().__str__())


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
    warnings.warn(in_callers_words(message), category, stacklevel=level)
