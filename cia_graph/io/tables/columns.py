"""The one vocabulary of column names: the role that each stands for, and the unit that it gives.

Every reader finds its columns here, so a provider's names are a few more words in these lists.
"""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from cia_graph.errors import InputError
from cia_graph.network.units import METRES, METRES_PER_SECOND, SECONDS, unit_named

UNITS = "m|km|mi|ft|s|sec|secs|seconds|min|mins|minutes|h|hr|hours|kph|kmh|mph|vph"
UNITS += "|meters|metres|miles|feet"
_SHAPEFILE_NAME_LENGTH = 10
# Each header is compared with hundreds of names, so its spellings are worked out once.
_REMEMBERED = 1 << 14

# In order of preference. The two ends are looked for as a pair, so "a" alone means nothing.
END_NAMES = [
    tuple(pair.split("/"))
    for pair in """
    from_node_id/to_node_id source/target init_node/term_node from_node/to_node from/to u/v
    source_node/target_node source_id/target_id from_id/to_id tail/head tail_node/head_node
    start_node/end_node start_node_id/end_node_id start_id/end_id src/dst src/dest src/tgt
    source/destination source/dest origin/destination origin/dest origin_id/destination_id
    origin_node/destination_node o_node_id/d_node_id o_zone_id/d_zone_id a_node/b_node
    node_a/node_b node_from/node_to node1/node2 f_node/t_node init/term start/end a/b o/d i/j
    osm_start_node_id/osm_end_node_id from_osm_id/to_osm_id from_osm_node_id/to_osm_node_id
    ref_in_id/nref_in_id f_jnctid/t_jnctid pickup/dropoff orig/dest
    from_node_no/to_node_no
    """.split()  # noqa: SIM905
]

FEATURE_NAMES = {
    "length": "length distance dist len link_length shape_length",
    "free_flow_time": "free_flow_time free_flow_travel_time free_flow fftt fft ftime ff_time"
    " vdf_fftt vdf_fftt1 t0",
    "capacity": "capacity total_capacity cap link_capacity",
    "speed": "free_speed free_flow_speed ff_speed speed_limit speed maxspeed",
    "lanes": "lanes n_lanes num_lanes number_of_lanes lane_count",
    "b": "b alpha vdf_alpha vdf_alpha1 bpr_alpha",
    "power": "power beta vdf_beta vdf_beta1 bpr_beta",
    "toll": "toll",
    "link_type": "link_type facility_type highway road_type road_class type",
}
# In a table of edges these are its ids. The other names of ids may be those of a mere attribute.
EDGE_ID_NAMES = (
    "link_id",
    "edge_id",
    "id",
    "edge_index",
    "link_index",
    "segment_id",
    "link",
    "edge",
)
_NETWORK_NAMES = {
    "id": f"{' '.join(EDGE_ID_NAMES)} tmc_code tmc tmc_id link_dir link_pvid xd_id xd_seg_id"
    " segment road_id way_id osm_way_id sensor_id sensor detector_id detector site_id station_id"
    " report_id",
    "key": "key",
    "directed": "directed is_directed",
    "oneway": "oneway one_way is_oneway",
    "two_way": "two_way is_two_way bidirectional both_ways",
    "direction": "direction dir dir_travel travel_dir travel_direction traffic_direction"
    " direction_of_travel directionality trafdir dir_of_travel",
    "uses": "allowed_uses allowed_use allowed_modes modes uses allow tsysset vsysset",
    "usable": "usable",
    "street_name": "street_name full_name road_name st_name street name names_primary names"
    " link_name osm_name ref road_number",
    "period": "time_period period time_of_day",
    "volume": "volume flow traffic_volume",
    "node": "node_id node id osmid node_index node_no n index name",
    "x": "x x_coord lon lng long longitude easting",
    "y": "y y_coord lat latitude northing",
    "zone": "zone is_zone centroid is_centroid",
    "through": "through",
}
_RECORD_NAMES = {
    "time": "depart departure depart_at departure_time depart_time departure_datetime departed_at"
    " dep_time local_time timestamp datetime start_time started_at start_datetime start_timestamp"
    " trip_start_timestamp trip_start pickup_datetime tpep_pickup_datetime lpep_pickup_datetime"
    " pickup_time pickup_at time measurement_tstamp observed_at measured_at recorded_at"
    " interval_start utc_timestamp ts date start_date departure_date pickup_date day start begin"
    " report_date local_date pickup recorded_at_time fix_time gps_time vehicle_timestamp tst",
    "arrival": "arrival arrive arrival_time arrive_time arrival_datetime arrived_at arr_time"
    " end_time ended_at end_datetime end_timestamp trip_end_timestamp trip_end dropoff_datetime"
    " tpep_dropoff_datetime lpep_dropoff_datetime dropoff_time dropoff_at stop_time finish_time"
    " finished_at end_date arrival_date dropoff_date",
    "arrive_by": "arrive_by arrival_by arrive_before due_by",
    "hour": "hour hour_of_day hr hod start_hour time_of_day clock hour_beginning"
    " hour_ending hour_end",
    "cost": "cost travel_time duration trip_duration trip_time journey_time elapsed elapsed_time"
    " trip_seconds seconds minutes",
    "edges": "edges edge_ids edge_sequence edge_list edge_path links link_ids link_sequence"
    " segments segment_ids cpath",
    "nodes": "nodes node_sequence node_ids node_list node_path",
    "path": "path route matched_path trajectory",
}
ROLE_NAMES = {
    role: tuple(names.split())
    for role, names in (_NETWORK_NAMES | FEATURE_NAMES | _RECORD_NAMES).items()
}
PATH_NAMES = ROLE_NAMES["edges"] + ROLE_NAMES["nodes"] + ROLE_NAMES["path"]
OFF_GROUND_NAMES = ("off_ground", "tunnel", "bridge", "is_tunnel", "is_bridge", "road_flags")
ZONE_NAMES = ("timezone", "timezone_name", "tz", "utc_offset")
AXIS_NAMES = [("x", "y"), ("lon", "lat"), ("lng", "lat"), ("long", "lat")]
AXIS_NAMES += [("longitude", "latitude"), ("easting", "northing")]

# The roles that a user can give to a column: of a network's tables, and of records.
POINT_ROLES = ("origin_x", "origin_y", "destination_x", "destination_y")
ROLES = ("from", "to", *_NETWORK_NAMES, *FEATURE_NAMES, *POINT_ROLES)
RECORD_ROLES = (
    *("time", "hour", "arrival", "cost", "id", "from", "to", "key", "direction", "edges", "nodes"),
    *POINT_ROLES,
)
NOT_USED = "not used"
# What may stand before a role, as in "labels.id", and the file that it means. With "any", the
# name holds in each file that has it, and need be in none.
_FILES = {name: name for name in ("network", "labels", "observations", "journeys", "traces", "any")}
_FILES |= {"edges": "network", "nodes": "network", "readings": "observations"}

_SPEED = re.compile(r"speeds?$|^speed(?:limit|kph|kmh|mph)$|^spd$|veloci|vitesse|geschwindigkeit")
_TIME_WORDS = {"time", "times", "traveltime", "tt", "duration", "delay", "cost"}
_COUNT_WORDS = {"count", "counts", "n", "num", "bumps", "cameras", "samples"}
_FLOW_WORDS = {"volume", "flow", "count", "veh", "vehicles"}
# In "min_time" and "peak_hour_time" there is no unit.
_NO_UNIT_INSIDE = {"min", "minute", "hour", "second", "mile", "foot"}
_LONGEST_UNIT = 3  # In words, as in "km per hour".


def file_and_role(key: str) -> tuple[str | None, str]:
    """The file, if any, and the role in the first part of ``--column FILE.ROLE=NAME``."""
    file, _, role = key.rpartition(".")
    if file and file not in _FILES:
        raise InputError(f"no file {file!r} to name a column in; the files are {', '.join(_FILES)}")
    return _FILES.get(file), role


def named_in(file: str, columns: Mapping[str, str] | None) -> dict[str, str]:
    """The columns that the user named, by role, for one file. Its own overrule those for all.

    >>> named_in("labels", {"labels.id": "Site", "id": "ref", "network.from": "A"})
    {'id': 'Site'}
    """
    keys = [(*file_and_role(key), name) for key, name in (columns or {}).items()]
    shared = {role: name for named_for, role, name in keys if named_for in (None, "any")}
    return shared | {role: name for named_for, role, name in keys if named_for == file}


def check_roles(columns: Mapping[str, str] | None, roles: Sequence[str]) -> None:
    """Refuse a role that is not among these."""
    if unknown := {file_and_role(key)[1] for key in columns or ()} - set(roles):
        raise InputError(f"no column role {min(unknown)!r}; the roles are {', '.join(roles)}")


def all_words(name: str) -> list[str]:
    """Every word of a header, in lower case."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", name.casefold())


def words(name: str) -> list[str]:
    """The words of a header, without its units.

    >>> words("FreeFlowTime (hr)"), words("length_m")
    (['free', 'flow', 'time'], ['length'])
    """
    found = all_words(re.sub(r"\(.*?\)|\[.*?\]", " ", unicodedata.normalize("NFKC", name)))
    return found[:-1] if len(found) > 1 and re.fullmatch(UNITS, found[-1]) else found


@lru_cache(maxsize=_REMEMBERED)
def letters(name: str) -> str:
    """A header without case, spacing or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


@lru_cache(maxsize=_REMEMBERED)
def _bare_letters(name: str) -> str:
    return "".join(words(name))


def matching(headers: list[str], name: str) -> list[str]:
    """The headers that spell ``name``, by the strictest reading under which any does."""
    wanted, cut = letters(name), name[:_SHAPEFILE_NAME_LENGTH].casefold()
    return (
        [header for header in headers if header == name]
        or [header for header in headers if wanted and letters(header) == wanted]
        or [header for header in headers if wanted and _bare_letters(header) == wanted]
        or [header for header in headers if header.casefold() == cut]
        or [header for header in headers if header == f"column {name}"]
    )


def names_a_speed(header: str) -> bool:
    """Whether a header is that of a speed.

    >>> [names_a_speed(name) for name in ("AvgSpeed", "mph", "time_at_free_speed")]
    [True, True, False]
    """
    parts = all_words(header)
    if (_TIME_WORDS | _COUNT_WORDS).intersection(parts):
        return False
    return any(map(_SPEED.search, parts)) or _stated(header, METRES_PER_SECOND) is not None


def unit_in(header: str, beside: Sequence[str] = ()) -> str | None:
    """The unit that a header gives. The headers ``beside`` it tell a minimum from minutes.

    >>> [unit_in(name) for name in ("Length (ft)", "speed_mph_mean", "speed_km_h", "minutes")]
    ['ft', 'mph', 'km/h', 'min']
    >>> unit_in("time_min"), unit_in("time_min", ["time_max"]), unit_in("speed_min")
    ('min', None, None)
    """
    parts = all_words(header)
    if names_a_speed(header):
        return _stated(header, METRES_PER_SECOND) or ("m/s" if parts[-1] == "ms" else None)
    if parts[-1:] == ["min"] and [*parts[:-1], "max"] in map(all_words, beside):
        return None
    is_time = _TIME_WORDS.intersection(parts) - {"cost"}
    if "per" in parts or "/" in header or (_FLOW_WORDS.intersection(parts) and not is_time):
        return None  # A rate, such as vehicles an hour.
    return _stated(header, SECONDS if is_time else SECONDS | METRES)


def _stated(header: str, units: Collection[str]) -> str | None:
    """One of these units: in brackets, as the last words, or as any word too long to be chance."""
    parts = all_words(header)
    candidates = re.findall(r"[(\[](?:in )?(.*?)[)\]]", header)
    if parts[-2:] not in (["peak", "hour"], ["rush", "hour"]):
        candidates += [" ".join(parts[-size:]) for size in range(_LONGEST_UNIT, 0, -1)]
    candidates += [part for part in parts if len(part) > 2 and part not in _NO_UNIT_INSIDE]
    candidates += [part.removeprefix("speed") for part in parts if part.startswith("speed")]
    # A word on its own that is one letter long, such as "h", could stand for anything.
    named = (unit_named(text) for text in candidates if len(header) > 1)
    return next((unit for unit in named if unit in units), None)
