"""The public readings and journeys, cut into past and future, and how intervals are judged."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph import Network

PAST = 0.7
PEAK_HOURS = (6, 7, 8, 15, 16, 17)
HEADER = ["Coverage", "Worst part", "Width", "Interval score", "MAPE"]


def public_folder(name: str) -> Path:
    folder = Path(os.environ.get("CIA_GRAPH_DATA", ""), name)
    if not folder.is_dir():
        raise SystemExit(f"Set CIA_GRAPH_DATA to the folder that holds {name}")
    return folder


def read_case(name: str, kind: str) -> tuple[Network, pd.DataFrame]:
    """A network, and its records with the number of each one's ``day``."""
    folder = public_folder(name)
    edges, nodes = (pd.read_csv(folder / f"{table}.csv") for table in ("edges", "nodes"))
    records = pd.read_csv(folder / f"{kind}.csv.gz", parse_dates=["time"])
    day = pd.factorize(records["time"].dt.normalize(), sort=True)[0]
    return Network.from_frames(edges, nodes), records.set_index(day).rename_axis("day")


def first_later_day(records: pd.DataFrame) -> int:
    return int(PAST * (records.index.max() + 1))


def coverage(trips: pd.DataFrame) -> pd.Series:
    return trips["truth"].between(trips["lower"], trips["upper"])


def figures(trips: pd.DataFrame, alpha: float = 0.1) -> list[str]:
    """The columns of ``HEADER``, for trips with ``truth``, ``size`` and ``depart``."""
    truth, size, depart = trips["truth"], trips["size"], trips["depart"].dt
    parts = [
        size <= size.quantile(1 / 3),
        size >= size.quantile(2 / 3),
        depart.hour.isin(PEAK_HOURS) & (depart.day_of_week < 5),
    ]
    width = trips["upper"] - trips["lower"]
    miss = np.maximum(truth - trips["upper"], 0) + np.maximum(trips["lower"] - truth, 0)
    found = [
        coverage(trips).mean(),
        min(coverage(trips)[part].mean() for part in parts),
        width.mean() / truth.mean(),
        (width + 2 / alpha * miss).mean() / truth.mean(),
        ((trips["estimate"] - truth).abs() / truth).mean(),
    ]
    return [f"{figure:.3f}" for figure in found]
