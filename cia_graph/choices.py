"""The names that options take. The command line imports this, so it loads no library."""

from typing import Literal, TypeAlias

Side: TypeAlias = Literal["both", "upper"]
# A single label may also be bounded from below alone, for Barber et al.'s asymmetric intervals.
Ends: TypeAlias = Literal[Side, "lower"]
# How a route's error is made into a score: as it is, over its spread, or by quantile regression.
ScoreName: TypeAlias = Literal["plain", "scaled", "cqr"]


# The graph network alone, with our relational convolution or with one of torch-geometric's.
GNN_NAMES = ("gnn", "gcn", "sage", "gat")
MODEL_NAMES = ("default", *GNN_NAMES, "kriging", "trees", "constant")
