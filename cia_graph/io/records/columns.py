"""The names that people give to the columns of readings, journeys and trips to ask about."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from cia_graph.io.tables.columns import END_NAMES
from cia_graph.io.tables.table import Table

POINT_ROLES = ("origin_x", "origin_y", "destination_x", "destination_y")
_NAMES = {
    "time": "depart departure depart_at departure_time depart_time departure_datetime departed_at"
    " dep_time local_time timestamp datetime start_time started_at start_datetime start_timestamp"
    " trip_start_timestamp trip_start pickup_datetime tpep_pickup_datetime lpep_pickup_datetime"
    " pickup_time pickup_at time measurement_tstamp observed_at measured_at recorded_at"
    " interval_start utc_timestamp ts date start_date departure_date pickup_date day start begin",
    "arrival": "arrival arrive arrival_time arrive_time arrival_datetime arrived_at arr_time"
    " end_time ended_at end_datetime end_timestamp trip_end_timestamp trip_end dropoff_datetime"
    " tpep_dropoff_datetime lpep_dropoff_datetime dropoff_time dropoff_at stop_time finish_time"
    " finished_at end_date arrival_date dropoff_date",
    "arrive_by": "arrive_by arrival_by arrive_before due_by",
    "hour": "hour hour_of_day hr hod start_hour time_of_day clock",
    "cost": "cost travel_time duration trip_duration trip_time journey_time elapsed elapsed_time"
    " trip_seconds seconds minutes",
    "id": "edge edge_id link_id link segment_id segment edge_index link_index road_id way_id"
    " osm_way_id tmc_code tmc sensor_id sensor detector_id detector report_id id",
    "key": "key",
    "direction": "direction dir",
    "edges": "edges edge_ids edge_sequence edge_list edge_path links link_ids link_sequence"
    " segments segment_ids cpath",
    "nodes": "nodes node_sequence node_ids node_list node_path",
    "path": "path route matched_path trajectory",
}
RECORD_NAMES = {role: tuple(names.split()) for role, names in _NAMES.items()}
PATH_NAMES = RECORD_NAMES["edges"] + RECORD_NAMES["nodes"] + RECORD_NAMES["path"]
RECORD_ROLES = (
    *("time", "hour", "arrival", "cost", "id", "from", "to", "key", "direction", "edges", "nodes"),
    *POINT_ROLES,
)

_OTHER_ENDS = [("pickup", "dropoff"), ("orig", "dest"), ("osm_start_node_id", "osm_end_node_id")]
_AXES = [("x", "y"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("longitude", "latitude")]
_AXES += [("easting", "northing")]


def find_column(table: Table, role: str, named: Mapping[str, str]) -> str | None:
    """The column that the user named for a role, or else one with a usual name."""
    return table.require(named[role]) if role in named else table.first_of(RECORD_NAMES[role])


def find_ends(table: Table, named: Mapping[str, str]) -> tuple[str, str] | None:
    """The columns of the first and the last node's id."""
    others = ({"from": first, "to": last} for first, last in _OTHER_ENDS)
    return next(filter(None, map(table.ends, (named, *others))), None)


def find_points(table: Table, named: Mapping[str, str]) -> list[str] | None:
    """The columns of the origin's x and y and the destination's, as in ``pickup_lon``."""
    if all(role in named for role in POINT_ROLES):
        return [table.require(named[role]) for role in POINT_ROLES]
    for ends in [*END_NAMES, *_OTHER_ENDS, ("1", "2")]:
        for axes in _AXES:
            spellings = [(f"{end}_{axis}", f"{axis}_{end}") for end in ends for axis in axes]
            if table.first_of(spellings[0]):
                found = [column for names in spellings if (column := table.first_of(names))]
                if len(found) == len(POINT_ROLES):
                    return found
    return None


def without(table: Table, columns: Iterable[str | None]) -> Table:
    """The table without the columns that already have a role."""
    taken: Sequence[str | None] = list(columns)
    return replace(table, frame=table.frame[[name for name in table.headers if name not in taken]])
