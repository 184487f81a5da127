"""Which edges are motorways, toll roads or ferries: the classes that OSRM's clients exclude."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from cia_graph.arrays import Mask
from cia_graph.network.network import Network

# ``link_type`` may hold codes, with the words in one of the others.
_TYPE_FEATURES = {"link_type", "facility_type", "highway", "road_type", "road_class", "class"}
_TYPE_FEATURES |= {"fclass", "route"}
# As in OSRM, a motorway's slip roads count as motorway.
_TYPES = {"motorway": {"motorway", "freeway", "interstate"}, "ferry": {"ferry"}}
_OSM_TYPES = {"motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "service"}
_OSM_TYPES |= {"residential", "living_street", "track", "pedestrian", "footway", "cycleway"}
_OSM_TYPES |= {"path", "steps"}
_KNOWN_TYPES = _OSM_TYPES.union(
    {"arterial", "collector", "local", "ramp", "connector"}, *_TYPES.values()
)
_FEW_BLANKS = 0.05


def road_classes(network: Network) -> dict[str, Mask]:
    """For each of "motorway", "toll" and "ferry" that the data can tell, which edges are of it.

    Road types tell a class if some edge has it, or if their words are understood well enough to
    see that none has. Numbered types tell nothing.

    Examples:
        >>> roads = {"from": [1, 2], "to": [2, 3], "highway": ["motorway_link", "primary"]}
        >>> classes = road_classes(Network.from_frames(pd.DataFrame(roads)))
        >>> {name: edges.tolist() for name, edges in classes.items()}
        {'motorway': [True, False], 'ferry': [False, False]}
    """
    columns = [
        values
        for name, values in network.features.items()
        if str(name).casefold() in _TYPE_FEATURES and isinstance(values.dtype, pd.CategoricalDtype)
    ]
    classes = {}
    if columns:
        found = {name: _of_types(columns, types) for name, types in _TYPES.items()}
        understood = _are_understood(columns)
        classes = {name: edges for name, edges in found.items() if understood or edges.any()}
    if network.tolled is not None:
        classes["toll"] = network.tolled
    elif "toll" in network.features and network.features["toll"].dtype.kind == "f":
        classes["toll"] = network.features["toll"].to_numpy() > 0  # As in an older saved model.
    return classes


def _are_understood(columns: list[pd.Series]) -> bool:
    """Whether no unknown word could mean a motorway. Among OpenStreetMap's, no rare one does."""
    blank = np.all([values.isna() for values in columns], axis=0)
    is_osm = _of_types(columns, _OSM_TYPES).mean() > 0.5 and blank.mean() <= _FEW_BLANKS
    return bool(is_osm or _of_types(columns, _KNOWN_TYPES).all())


def _of_types(columns: list[pd.Series], types: Collection[str]) -> Mask:
    found = [
        values.isin([text for text in values.cat.categories if _plain(text) in types])
        for values in columns
    ]
    return np.asarray(np.any(found, axis=0))


def _plain(road_type: object) -> str:
    """SUMO's "highway.motorway_link" and a table's "Motorway Link" are both "motorway"."""
    text = str(road_type).casefold().partition("|")[0].rpartition(".")[2]
    return text.replace(" ", "_").removesuffix("_link")
