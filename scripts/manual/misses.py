"""Marking coverage that misses its level, whether it is too low or too high."""

import re

# Coverage may be off by this share of α, and by so much at any level.
TOLERANCE, LEAST_TOLERANCE = 0.2, 0.005
_HEADERS = re.compile(r"(?i)coverage|covered|^(two-sided|worst part|in jams|after a wait)$")
# The tables whose columns of coverage go by other names.
_OTHER_HEADERS = {
    "routes-coverage": "Without them|Upper bound",
    "routes-regional": "Without them|Upper bound",
    "routes-shapes": "Two-sided|Upper bound",
    "routes-detail": "links|Over",
    "readings-levels": "%|upper|reliable|any time",
    "journeys-levels": "%|upper|any time",
    "excess": "days|read|first",
    "compared-routes": "%",
    "steps-fit": "volume|cost",
    "constants": "Coverage|^Without it",
    "sums-sizes": r"\d",
    "sums-levels": "α",
}
# A paper's methods are judged against the paper, and many promise only a lower bound.
_RERUNS = re.compile("barber|gasparin|solari|sums-(anaheim|chicago|bike|communities)")
_SHARE = re.compile(r"(?:^|(?<=, ))[01]\.\d+")


def with_misses_marked(name: str, lines: list[str]) -> list[str]:
    """The lines of a Markdown table, with an arrow after each coverage that misses."""
    if _RERUNS.match(name) or not lines:
        return lines
    levels = levels_by_column(name, lines[0])
    # Elsewhere, a second figure in a cell is a width or an error.
    n_figures = 2 if name == "sums-levels" else 1

    def marked(cell: str, level: float | None) -> str:
        if level is None:
            return cell
        return _SHARE.sub(lambda found: _marked(found[0], level), cell, n_figures)

    return [
        f"| {' | '.join(map(marked, _cells(line), levels))} |" if line.startswith("|") else line
        for line in lines
    ]


def levels_by_column(name: str, header: str) -> list[float | None]:
    """The level that each column's coverage should reach; None for a column of something else."""
    is_coverage = re.compile(_OTHER_HEADERS.get(name, _HEADERS)).search
    return [_level(cell) if is_coverage(cell) else None for cell in _cells(header)]


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.strip("|").split("|")]


def _level(header: str) -> float:
    if alpha := re.search(r"α = ([\d.]+)", header):
        return 1 - float(alpha[1])
    return int(header[:-1]) / 100 if re.fullmatch(r"\d+%", header) else 0.9


def _marked(figure: str, level: float) -> str:
    excess = float(figure) - level
    if abs(excess) <= max(TOLERANCE * (1 - level), LEAST_TOLERANCE) + 1e-9:
        return figure
    return f"**{figure}{'↑' if excess > 0 else '↓'}**"
