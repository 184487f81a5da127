"""Each command's help: its examples, and its options under headings."""

from dataclasses import fields
from typing import Any

from typer.core import TyperCommand

from cia_graph.cli import (
    route,
)
from cia_graph.cli.fitting import Fitting
from cia_graph.cli.inputs import Reading, Records

# The parameters under each heading. Any other, and any that is required, comes first.
SECTIONS = {
    "The trips": (*(field.name for field in fields(route.Questions)), "objective"),
    "Live readings": ("live", "now"),
    "The intervals": ("alpha", "side", "confidence", "deadline", "hide", "compare", "explain"),
    "Output": ("form", "output", "map_file", "plot", "picture"),
    "Readings over time, whole journeys, or GPS traces": tuple(
        field.name for field in fields(Records)
    ),
    "Reading the files": tuple(field.name for field in fields(Reading)),
    "Fitting": tuple(
        field.name for field in fields(Fitting) if field.name not in ("jobs", "scheduler", "device")
    ),
    "Computing": ("jobs", "scheduler", "device"),
}
EXAMPLES = {
    "demo": ["demo", "demo --serve"],
    "info": ["info data/city", "info city.cia"],
    "match": ["match roads.osm.pbf --traces fixes.csv -o journeys.csv --plot worst.png"],
    "fit": [
        "fit data/city -o city.cia",
        "fit data/city --observations data/traffic/readings.csv.gz -o week.cia",
        "fit data/city --journeys data/traffic/journeys.csv.gz -o trips.cia",
        "fit roads.osm.pbf --traces fixes.csv --holidays DK -o fleet.cia",
    ],
    "update": ["update week.cia --observations data/traffic/readings-next-day.csv.gz -o week.cia"],
    "route": [
        "route data/city --from 9 --to 65",
        'route week.cia --from 25 --to 46 --arrive-by "2025-03-25 09:00"',
        "route week.cia --from 25 --to 46 --live data/traffic/live.csv",
        "route city.cia --from 9 --to 65 --compare --plot methods.png",
        "route city.cia --pairs data/city/pairs.csv -o routes.csv",
        "route anaheim --hide 0.5",
    ],
    "tour": [
        'tour week.cia --stops data/city/stops.csv --depart "2025-03-25 08:00" --service 10min',
        "tour week.cia --stops data/city/stops.csv --live data/traffic/live.csv --joint",
    ],
    "matrix": [
        "matrix city.cia --sources data/city/nodes.csv -o matrix.csv",
        "matrix data/city-tntp -o skims.omx",
    ],
    "alternatives": ["alternatives city.cia --from 9 --to 65"],
    "differences": ["differences city.cia --paths ours.csv --others theirs.csv"],
    "totals": ["totals city.cia --table data/city/trips.csv", "totals city.cia --table links.csv"],
    "explain": ["explain city.cia --from 9 --to 65 --plot why.png"],
    "links-to-measure": ["links-to-measure city.cia -n 20 --cost length --plot gain.png"],
    "with-changes": [
        "with-changes city.cia --closed 17,18 --factors 40=1.5 -o works.cia",
        'with-changes week.cia --closed 17 --start "2025-03-25 07:00" --end "2025-03-25 10:00"'
        " -o works.cia",
    ],
    "edges": ["edges city.cia -o edges-with-intervals.csv"],
    "serve": ["serve week.cia --open"],
    "evaluate": [
        "evaluate data/city --trials 20",
        "evaluate data/city --model sage --no-trend --repeats 5 --alpha 0.1 -o table.tex",
        "evaluate data/city --observations data/traffic/readings.csv.gz --plot coverage.png",
        "evaluate data/city --observations data/traffic/readings.csv.gz --horizon 0",
        "evaluate data/city --journeys data/traffic/journeys.csv.gz --update",
    ],
    "groups": ["groups data/sales.csv --target sold --by shop,month --minimum 0"],
}


class GroupedHelp(TyperCommand):
    """A command with such help. Typer's releases differ in where they keep click's types."""

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        """Give the summary, and then the examples, where a long list cannot bury them."""
        super().format_help_text(ctx, formatter)
        with formatter.section("Examples"):
            for example in EXAMPLES[str(self.name)]:
                formatter.write(f"  cia-graph {example}\n")

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """List the options under their headings."""
        parameters = {str(parameter.name): parameter for parameter in self.get_params(ctx)}
        listed = {name for names in SECTIONS.values() for name in names}
        listed -= {name for name, parameter in parameters.items() if parameter.required}
        sections = {
            "Arguments and options": [name for name in parameters if name not in listed],
            **{
                heading: [name for name in names if name in parameters and name in listed]
                for heading, names in SECTIONS.items()
            },
        }
        for heading, names in sections.items():
            if names:
                with formatter.section(heading):
                    formatter.write_dl([parameters[name].get_help_record(ctx) for name in names])
