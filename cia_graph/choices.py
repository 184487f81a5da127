"""The names that options take. The command line imports this, so it loads no library."""

from typing import Literal, TypeAlias

Side: TypeAlias = Literal["both", "upper"]
# A single label may also be bounded from below alone, for Barber et al.'s asymmetric intervals.
Ends: TypeAlias = Literal[Side, "lower"]


MODEL_NAMES = ("default", "gnn", "kriging", "trees", "constant")
