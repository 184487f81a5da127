"""The layout of ``--help``: options under headings, and examples."""

from dataclasses import fields
from typing import Any

from typer.core import TyperCommand

from cia_graph.cli.fitting import Fitting, TimedRecords
from cia_graph.cli.inputs import Reading
from cia_graph.cli.questions import Questions

# The parameters under each heading. Any other, and any that is required, comes first.
SECTIONS = {
    "The trips": (*(field.name for field in fields(Questions)), "objective"),
    "The intervals": ("alpha", "side", "confidence", "deadline", "hide"),
    "Output": ("form", "output", "map_file", "plot", "picture"),
    "Readings over time, whole journeys, or GPS traces": tuple(
        field.name for field in fields(TimedRecords)
    ),
    "Reading the files": tuple(field.name for field in fields(Reading)),
    "Fitting": tuple(
        field.name for field in fields(Fitting) if field.name not in ("jobs", "scheduler", "device")
    ),
    "Computing": ("jobs", "scheduler", "device"),
}

EXAMPLES = {
    "demo": ["demo"],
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
        "route city.cia --pairs data/city/pairs.csv -o routes.csv",
        "route anaheim --hide 0.5",
    ],
    "matrix": ["matrix city.cia --sources data/city/nodes.csv -o matrix.csv"],
    "edges": ["edges city.cia -o edges-with-intervals.csv"],
    "serve": ["serve week.cia --open"],
    "evaluate": [
        "evaluate data/city --trials 20",
        "evaluate data/city --observations data/traffic/readings.csv.gz --plot coverage.png",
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
