"""Plan a route with an interval, on a city where some travel times are unknown."""

from pathlib import Path

from cia_graph import RoutePlanner, read_network

# Any table of edges will do: two ends, and a cost that is blank where it is unknown.
network = read_network(Path(__file__).parents[1] / "data" / "city", target="minutes")
planner = RoutePlanner(random_state=0).fit(network)

route = planner.route(3, 68, alpha=0.1)
print("Nodes:", *route.nodes)
print(f"About {route.estimate:.1f} minutes; 90% interval {route.lower:.1f} to {route.upper:.1f}")
print(route.guarantee)

safest = planner.route(3, 68, side="upper", objective="reliable")
print(f"To be on time nine times in ten, allow {safest.upper:.1f} minutes")
print(f"The chance of arriving within 20 minutes is {safest.probability_within(20.0):.0%}")

routes = planner.routes([(3, 68), (30, 45), (72, 1)])
print(routes[["source", "target", "estimate", "lower", "upper"]].round(1))
