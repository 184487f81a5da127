"""The names that options take. The command line imports this, so it loads no library."""

from typing import Literal, TypeAlias

Side: TypeAlias = Literal["both", "upper"]
# A single label may also be bounded from below alone, for Barber et al.'s asymmetric intervals.
Ends: TypeAlias = Literal[Side, "lower"]
# How a route's error is made into a score: as it is, over its spread, or by quantile regression.
ScoreName: TypeAlias = Literal["plain", "scaled", "cqr"]
# Where a point goes: to the nearer node of its nearest road, or to the nearest place on that road.
Snap: TypeAlias = Literal["node", "road"]
# What a point is to a trip, and so whether routes must be able to leave it, reach it or both.
End: TypeAlias = Literal["source", "target", "both"]

# The graph network alone, with our relational convolution or with one of torch-geometric's.
GNN_NAMES = ("gnn", "gcn", "sage", "gat")
MODEL_NAMES = ("default", *GNN_NAMES, "kriging", "trees", "constant")
