"""Checks on the arguments that several functions take."""

import inspect
from collections.abc import Collection
from numbers import Integral
from typing import Any, Self

from cia_graph.errors import InputError


class Parameters:
    """scikit-learn's protocol for parameters, without the second that it takes to import.

    A subclass keeps each argument of its constructor, unchanged, under the same name.
    """

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, as ``sklearn.base.clone`` needs them.

        Examples:
            >>> from cia_graph import RoutePlanner
            >>> RoutePlanner(model="gnn").get_params()["model"]
            'gnn'
        """
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change arguments of the constructor. They take effect at the next ``fit``.

        Examples:
            >>> from cia_graph import RoutePlanner
            >>> RoutePlanner().set_params(n_folds=8).n_folds
            8
        """
        for name in params:
            check_choice("a parameter", name, self.get_params(deep=False))
        type(self)(**self.get_params(deep=False) | params)  # The constructor checks them.
        vars(self).update(params)
        return self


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
        raise InputError("--n-jobs cannot be 0: give a number of processes, or -1 for every core")
