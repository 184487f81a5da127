"""Plan two vans' tours with OR-Tools, and promise each customer a window.

The solver orders the stops by the estimated times. ``tour`` then drives each van through the
morning, and gives windows that all hold together on about nine such tours in ten.
"""

from pathlib import Path

import numpy as np
from ortools.constraint_solver import pywrapcp

from cia_graph import RoutePlanner, read_network

STOPS = [1, 9, 17, 24, 30, 38, 45, 53, 60, 68]  # The first is the depot.
VANS, SHIFT_MINUTES, SERVICE_MINUTES, DEPART = 2, 180, 10, "2025-03-24 08:00"

data = Path(__file__).parents[1] / "data"
planner = RoutePlanner(random_state=0).fit(
    read_network(data / "city"), observations=data / "traffic" / "readings.csv.gz"
)
minutes = planner.matrix(STOPS, depart=DEPART)["estimate"].to_numpy() + SERVICE_MINUTES
# OR-Tools takes whole numbers.
seconds = np.rint(60 * minutes).astype(int).reshape(len(STOPS), -1)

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
    order = [STOPS[stops.IndexToNode(visit)] for visit in visits]
    legs = planner.tour(order, depart=DEPART, service=SERVICE_MINUTES, joint=True)
    print(f"Van {van + 1} leaves the depot at {legs['depart'].iloc[0]:%H:%M}")
    for leg in legs.itertuples():
        first, last = leg.earliest.floor("min"), leg.latest.ceil("min")
        print(f"  Node {leg.target:>2}: between {first:%H:%M} and {last:%H:%M}")
print(legs.attrs["guarantee"]["sentence"])
