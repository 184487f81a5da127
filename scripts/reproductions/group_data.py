"""The two public tables of Luo and Zhou's experiments, as the scripts on group totals use them."""

from typing import Any

from scripts.manual.reporting import read_public_table

COLUMNS: dict[str, dict[str, Any]] = {
    # The paper's code groups by these columns; those that its text names give only 25 groups.
    "bike": {
        "target": "count",
        "by": ["holiday", "temp", "atemp"],
        "exclude": ["casual", "registered"],
    },
    "communities": {
        "target": "ViolentCrimesPerPop",
        "by": ["state", "county"],
        "exclude": ["community", "communityname", "fold"],
    },
}


def grouped(name: str) -> dict[str, Any]:
    """The table and its columns, as arguments. Labels are divided by their mean size."""
    table, target = read_public_table(f"{name}.csv"), COLUMNS[name]["target"]
    table[target] = table[target] / table[target].abs().mean()
    return {"table": table, **COLUMNS[name]}
