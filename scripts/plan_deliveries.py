"""Plan two vans' tours with OR-Tools, taking upper bounds as the travel times.

Each leg's bound holds separately, about nine times in ten. That is no promise that all the legs of
a tour are on time together, and their sum is not a 90% bound for the tour.
"""

from pathlib import Path

import numpy as np
from ortools.constraint_solver import pywrapcp

from cia_graph import RoutePlanner, read_network

STOPS = [1, 9, 17, 24, 30, 38, 45, 53, 60, 68]  # The first is the depot.
VANS, SHIFT_MINUTES = 2, 90

network = read_network(Path(__file__).parents[1] / "data" / "city", target="minutes")
planner = RoutePlanner(random_state=0).fit(network)
legs = planner.matrix(STOPS, STOPS, alpha=0.1, side="upper")
# OR-Tools takes whole numbers. Rounding up keeps each a bound.
seconds = np.ceil(60 * legs["upper"].to_numpy()).astype(int).reshape(len(STOPS), -1)

stops = pywrapcp.RoutingIndexManager(len(STOPS), VANS, 0)
model = pywrapcp.RoutingModel(stops)
travel = model.RegisterTransitMatrix(seconds.tolist())
model.SetArcCostEvaluatorOfAllVehicles(travel)
model.AddDimension(travel, 0, 60 * SHIFT_MINUTES, True, "time")
solution = model.SolveWithParameters(pywrapcp.DefaultRoutingSearchParameters())
if solution is None:
    raise SystemExit("No tours fit in the shift")

for van in range(VANS):
    visits = [model.Start(van)]
    while not model.IsEnd(visits[-1]):
        visits.append(solution.Value(model.NextVar(visits[-1])))
    tour = [stops.IndexToNode(visit) for visit in visits]
    minutes = seconds[tour[:-1], tour[1:]].sum() / 60
    print(f"Van {van + 1}: allow {minutes:.0f} minutes for", *(STOPS[stop] for stop in tour))
print("Each leg's bound holds separately; the tour as a whole has no stated level.")
