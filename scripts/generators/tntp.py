"""Write the generated city to data/city-tntp, as the four files of a TNTP network.

Usage: python -m scripts.generators.tntp [FOLDER]
"""

import sys
from pathlib import Path

import pandas as pd

from cia_graph.io.atomic import write_text
from cia_graph.synthetic.city import generate_city

LINK_COLUMNS = ["capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type"]


def tags(**values: object) -> str:
    lines = [f"<{name.replace('_', ' ').upper()}> {value}\n" for name, value in values.items()]
    return "".join(lines) + "<END OF METADATA>\n\n~ Generated, and not measured.\n"


def rows(columns: pd.DataFrame, end: str = "\t;\n") -> str:
    text = columns.to_csv(sep="\t", index=False, float_format="%.9g", lineterminator="\n")
    return str(text).replace("\n", end)


def write_tntp(folder: Path) -> None:
    city = generate_city()
    assert city.trips is not None
    assert city.coordinates is not None
    assert city.volume is not None
    ids, n_zones = city.node_ids.to_numpy(), int(city.zone.sum())
    tail, head, links = ids[city.tail], ids[city.head], city.features
    links = links.assign(
        speed=(60 * links["length"] / links["free_flow_time"]).round(),
        toll=0,
        link_type=links["link_type"].cat.codes + 1,
    )
    links = pd.DataFrame({"init_node": tail, "term_node": head}).join(links[LINK_COLUMNS])
    flows = {"From": tail, "To": head, "Volume": city.volume.round(3), "Cost": city.label.round(6)}
    nodes = {"Node": ids, "X": city.coordinates[:, 0], "Y": city.coordinates[:, 1]}
    demand = (
        f"Origin {ids[source]}\n"
        + " ".join(f"{ids[trip.target]} : {trip.weight:g};" for trip in trips.itertuples())
        for source, trips in city.trips.groupby("source")
    )
    net_tags = tags(
        number_of_zones=n_zones,
        number_of_nodes=city.n_nodes,
        first_thru_node=n_zones + 1,
        number_of_links=city.n_edges,
    )
    trips_tags = tags(number_of_zones=n_zones, total_od_flow=f"{city.trips['weight'].sum():.2f}")
    files = {
        "net": f"{net_tags}~\t{rows(links)}",
        "flow": rows(pd.DataFrame(flows), end="\n"),
        "node": rows(pd.DataFrame(nodes)),
        "trips": trips_tags + "\n".join(demand) + "\n",
    }
    folder.mkdir(parents=True, exist_ok=True)
    for kind, text in files.items():
        write_text(folder / f"Generated_{kind}.tntp", text)
    print(f"Wrote {city.n_edges:,} links and {n_zones} zones to {folder}")


if __name__ == "__main__":
    default = Path(__file__).parents[2] / "data" / "city-tntp"
    write_tntp(Path(sys.argv[1]) if sys.argv[1:] else default)
