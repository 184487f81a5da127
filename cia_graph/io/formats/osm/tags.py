"""What a way's tags say of travel along it, in one direction and for one use."""

from dataclasses import dataclass

from cia_graph.io.formats.osm.extract import Tags
from cia_graph.io.formats.osmnx import permits
from cia_graph.io.networks.features import quantity

# The names by which tags such as `oneway:bicycle` and `except` know each use, particular first.
VEHICLES = {
    "car": ("motorcar", "motor_vehicle", "vehicle"),
    "truck": ("hgv", "motor_vehicle", "vehicle"),
    "bus": ("bus", "psv", "motor_vehicle", "vehicle"),
    "bike": ("bicycle", "vehicle"),
    "walk": ("foot",),
    "all": (),
}
_ONE_WAY = dict.fromkeys(("yes", "true", "1"), (True, False))
_ONE_WAY |= dict.fromkeys(("-1", "reverse"), (False, True))
_SOLID_BARRIERS = {"block", "bollard", "chain", "cycle_barrier", "fence", "jersey_barrier"}
_SOLID_BARRIERS |= {"kissing_gate", "planter", "stile", "turnstile", "wall"}


@dataclass(frozen=True)
class Side:
    """One direction of a way: whether it exists, whether the use may take it, and its features."""

    exists: bool
    usable: bool
    highway: str
    maxspeed: float
    lanes: float
    oneway: bool


def sides(tags: Tags, use: str) -> tuple[Side, Side]:
    """The way in the direction that it is drawn in, and against it."""
    ways = _directions(tags, use)
    # Which way a reversible road runs depends on the hour, so no route can count on it.
    open_ = tags.get("oneway") != "reversible" or use in ("walk", "all")

    def side(name: str, exists: bool) -> Side:
        suffix = f":{name}"
        own = {key.removesuffix(suffix): text for key, text in tags.items() if key.endswith(suffix)}
        seen = tags | own
        lanes = quantity(seen.get("lanes", ""))
        if "lanes" not in own and all(_directions(tags, "car")):  # It counts both directions.
            lanes = max(lanes / 2, 1.0)
        speed = quantity(seen.get("maxspeed", ""))
        usable = open_ and permits(seen, use)
        return Side(exists, usable, tags["highway"], speed, lanes, not all(ways))

    return side("forward", ways[0]), side("backward", ways[1])


def blocks(tags: Tags, use: str) -> bool:
    """Whether a node's barrier stops this use. A gate is taken to open."""
    if use not in ("car", "truck", "bus") or tags["barrier"] not in _SOLID_BARRIERS:
        return False
    return tags.get("bollard") != "rising" and not permits(tags | {"highway": "footway"}, use)


def _directions(tags: Tags, use: str) -> tuple[bool, bool]:
    keys = [key for name in VEHICLES[use] for key in (f"oneway:{name}", f"{name}:oneway")]
    stated = next((tags[key] for key in keys if key in tags), None)
    if stated is None and use != "walk" and not _has_contraflow(tags, use):
        implied = tags["highway"] == "motorway" or tags.get("junction") in (
            "roundabout",
            "circular",
        )
        stated = tags.get("oneway", "yes" if implied else "no")
    return _ONE_WAY.get((stated or "no").casefold(), (True, True))


def _has_contraflow(tags: Tags, use: str) -> bool:
    lane = {"bike": "cycleway", "bus": "busway"}.get(use)
    keys = (lane, f"{lane}:left", f"{lane}:right")
    return any(tags.get(key or "", "").startswith("opposite") for key in keys)
