"""What a paper needs beside the figures: a LaTeX table, and what it takes to repeat them."""

import platform
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd

_PACKAGES = ("cia-graph", "numpy", "scipy", "pandas", "scikit-learn", "torch", "torch-geometric")


def versions() -> dict[str, str]:
    """The versions of Python and of the packages that a figure may depend on."""
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def latex_table(
    results: pd.DataFrame,
    measures: Iterable[str],
    notes: Iterable[str],
    settings: Mapping[str, Any],
) -> str:
    """A ``tabular`` for booktabs, with any standard errors. Notes and settings are comments."""
    notes = [*notes, *(f"{name}: {value}" for name, value in settings.items())]
    names = [name for name in ("part", "method") if name in results]
    table = results[names].rename(columns=str.capitalize)
    table[r"$\alpha$"] = results["alpha"].map("{:g}".format)
    for measure in measures:
        errors = results.get(f"{measure}_se", np.full(len(results), np.nan))
        decimals = 3 if measure == "coverage" else _decimals(results[measure])
        table[measure.capitalize()] = [
            "--"
            if np.isnan(value)
            else f"${value:.{decimals}f}" + (rf" \pm {error:.{decimals}f}$" if error >= 0 else "$")
            for value, error in zip(results[measure], errors, strict=True)
        ]
    if results["infinite_share"].any():
        table["Unbounded"] = results["infinite_share"].map("${:.3f}$".format)
    styled = table.style.format(escape="latex", subset=table.columns[: len(names)])
    layout = "l" * len(names) + "r" * (table.shape[1] - len(names))
    comments = "".join(f"% {' '.join(note.split())}\n" for note in notes)
    return comments + str(styled.hide(axis="index").to_latex(column_format=layout, hrules=True))


def _decimals(values: pd.Series) -> int:
    """Enough for three digits of the smallest."""
    least = values[values > 0].min()
    return int(np.clip(2 - np.floor(np.log10(least)), 0, 12)) if least > 0 else 2
