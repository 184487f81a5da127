"""Plan a morning's trip with an interval, from three weeks of generated readings."""

from pathlib import Path

from cia_graph import RoutePlanner, read_network

data = Path(__file__).parents[1] / "data"
# Any table of readings will do: a link, a time, and a cost or a speed. Half the links have none.
planner = RoutePlanner(random_state=0).fit(
    read_network(data / "city"), observations=data / "traffic" / "readings.csv.gz"
)

route = planner.route(3, 68, depart="2025-03-24 08:00", alpha=0.1)
print("Nodes:", *route.nodes)
print(f"About {route.estimate:.1f} minutes; 90% interval {route.lower:.1f} to {route.upper:.1f}")
print(f"The chance of arriving within 35 minutes is {route.probability_within(35.0):.0%}")
print(route.guarantee.brief)

safest = planner.route(3, 68, arrive_by="2025-03-24 09:00", objective="reliable")
print(f"To be there by 9:00 nine times in ten, leave at {safest.depart:%H:%M}")

routes = planner.routes([(3, 68), (30, 45), (72, 1)], depart="2025-03-24 17:30")
print(routes[["source", "target", "estimate", "lower", "upper"]].round(1))
