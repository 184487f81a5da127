"""Checks on the arguments that several functions take."""

from collections.abc import Collection
from numbers import Integral

from cia_graph.errors import InputError


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    """Refuse what is not among the ``choices``."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def check_count(name: str, value: int, least: int = 1) -> None:
    """Refuse what is not a whole number of at least ``least``."""
    if not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_jobs(n_jobs: int | None) -> None:
    """Refuse the one number of workers that joblib cannot take."""
    if n_jobs == 0:
        raise InputError("n_jobs cannot be 0: give a number of processes, or -1 for every core")
