"""A hook for mkdocs: the full reference of each name in docs/api.md, after its section's list.

The page itself holds only the lists, so that it reads on GitHub.
"""

import re
from typing import Any

from cia_graph import plotting

NAME = re.compile(r"`(\w+)`")
KEYWORDS = """`read_network` and the `Network.from_` methods take these keywords. The class that
lists them is not itself public.

::: cia_graph.io.networks.source.NetworkOptions"""
OPTIONS = {
    "Network": """
    options:
      members: [from_frames, from_networkx, from_pyg, n_nodes, n_edges, known, hide,
        nearest_nodes]"""
}


def on_page_markdown(markdown: str, *, page: Any, **_: object) -> str:
    if page.file.src_uri != "api.md":
        return markdown
    introduction, *sections = re.split(r"(?m)^(?=## )", markdown)
    return "\n\n".join([introduction, *map(with_reference, sections)])


def with_reference(section: str) -> str:
    names = NAME.findall(section)
    linked = NAME.sub(lambda name: f"[{name[0]}][{full_name(name[1])}]", section)
    entries = [f"::: {full_name(name)}{OPTIONS.get(name, '')}" for name in names]
    return "\n\n".join([linked, *entries, KEYWORDS if "read_network" in names else ""])


def full_name(name: str) -> str:
    return f"cia_graph.plotting.{name}" if name in plotting.__all__ else f"cia_graph.{name}"
