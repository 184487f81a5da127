"""XML, read as a stream, within the limits and with no entity expanded."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from cia_graph.errors import InputError
from cia_graph.io import limits
from cia_graph.io.tables.text import read_start, read_text


def root_tag(path: Path) -> str | None:
    """The name of a file's first element, without its namespace; None if it is not XML."""
    start = re.sub(r"(?s)<!--.*?(?:-->|\Z)", "", read_start(path)).lstrip("\ufeff \t\r\n")
    found = re.search(r"<(?:[\w.-]+:)?([\w.-]+)", start) if start.startswith("<") else None
    return found[1] if found else None


def elements(path: Path, encoding: str | None = None) -> Iterator[tuple[str, Element]]:
    """Each element as it opens, with "start", and as it closes, with "end"."""
    declared = re.match(r"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", read_start(path, 200))
    text = read_text(path, encoding or (declared[1] if declared else None))
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), events=("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > limits.MAX_XML_DEPTH:
                raise InputError(
                    f"{path} is nested deeper than the limit of {limits.MAX_XML_DEPTH}"
                )
            yield event, element
    except DefusedXmlException as error:
        raise InputError(f"{path} defines XML entities, which are not expanded") from error
    except ParseError as error:
        raise InputError(f"{path} is not whole, valid XML: {error}") from error


def tag(element: Element) -> str:
    """An element's name, without its namespace."""
    return element.tag.rpartition("}")[2]
