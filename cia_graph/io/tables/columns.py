"""The names that people give to columns, and what each one means."""

import re
import unicodedata

UNITS = "m|km|mi|ft|s|sec|secs|seconds|min|mins|minutes|h|hr|hours|kph|kmh|mph|vph"
UNITS += "|meters|metres|miles|feet"
_SHAPEFILE_NAME_LENGTH = 10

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
_OTHER_NAMES = {
    "id": "link_id edge_id id edge_index link_index segment_id link edge",
    "key": "key",
    "directed": "directed is_directed",
    "oneway": "oneway one_way is_oneway",
    "two_way": "two_way is_two_way bidirectional both_ways",
    "direction": "direction dir dir_travel travel_dir travel_direction traffic_direction"
    " direction_of_travel directionality trafdir",
    "uses": "allowed_uses allowed_use allowed_modes modes uses allow",
    "usable": "usable",
    "period": "time_period period time_of_day",
    "volume": "volume flow traffic_volume",
    "node": "node_id node id osmid node_index node_no n index name",
    "x": "x x_coord lon lng long longitude easting",
    "y": "y y_coord lat latitude northing",
    "zone": "zone is_zone centroid is_centroid",
    "through": "through",
}
ROLE_NAMES = {role: names.split() for role, names in (_OTHER_NAMES | FEATURE_NAMES).items()}
ROLES = ("from", "to", *ROLE_NAMES)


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


def letters(name: str) -> str:
    """A header without case, spacing or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def matching(headers: list[str], name: str) -> list[str]:
    """The headers that spell ``name``, by the strictest reading under which any does."""
    wanted, cut = letters(name), name[:_SHAPEFILE_NAME_LENGTH].casefold()
    return (
        [header for header in headers if header == name]
        or [header for header in headers if wanted and letters(header) == wanted]
        or [header for header in headers if wanted and "".join(words(header)) == wanted]
        or [header for header in headers if header.casefold() == cut]
    )
