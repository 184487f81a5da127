"""A request that the server cannot answer."""

from __future__ import annotations

from cia_graph.errors import InputError


class Refusal(InputError):
    """A request that cannot be answered, with OSRM's code for why and the HTTP status."""

    def __init__(self, code: str, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.code, self.status = code, status
