"""The server's URLs, and running it."""

from __future__ import annotations

import json
import secrets
import socket
import sys
import warnings
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import asdict
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import uvicorn
from anyio import CapacityLimiter, from_thread, to_thread
from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from cia_graph.errors import CiaGraphError, CoverageWarning, InputError
from cia_graph.io.strict_json import plain
from cia_graph.service import answers
from cia_graph.service.answers import Answer
from cia_graph.service.closures import MOST_CLOSURE_BYTES
from cia_graph.service.memory import share_one_heap
from cia_graph.service.options import OPTIONS, Option, read_flag, read_options
from cia_graph.service.protocol import Question, read_question
from cia_graph.service.refusal import Refusal
from cia_graph.service.served import ServedModel

MOST_BODY_BYTES = 64 * 1024**2
MOST_URL_BYTES = 1024**2
# Large and small requests have threads of their own, so that the small never queue behind the
# large. More threads would only share the one interpreter more thinly.
SMALL_THREADS, LARGE_THREADS = 4, 2
MOST_SMALL_CELLS, MOST_SMALL_STOPS = 1_000, 25
_MOST_SMALL_POINTS = {"day": 2, "match": 100}
# On a larger network, the first route of each hour would hold up the server for too long.
MOST_QUICK_EDGES = 100_000
# How long a thread may keep the interpreter from the others. With Python's 5 ms, a small request
# waits that long a dozen times while a large one is worked on.
SWITCH_SECONDS = 0.0005

_SUMMARIES = {
    "route": "A route, or a tour through several coordinates, with its interval",
    "table": "The time from every source to every destination",
    "nearest": "The nearest places on roads",
    "match": "The roads that a GPS trace took",
    "day": "A route's interval for departures through the day",
}
_LIVE_OPTIONS = {
    "now": Option(str, "The present time; by default, the end of the newest reading."),
    "target": Option(str, "The column that holds the travel time or the speed."),
    "unit": Option(str, "Its unit, such as s, min or km/h."),
    "day_first": Option(read_flag, "Whether 03/04/2025 is in April."),
}
_PAGE = {
    "/": ("page.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_PAGE_HEADERS = {"Content-Security-Policy": "default-src 'self'; img-src data:"}

_Endpoint = Callable[..., Awaitable[Response]]


def create_app(served: ServedModel, token: str | None = None) -> FastAPI:
    """The ASGI application for a model. Without a ``token`` it takes no updates."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with served.watching():
            yield

    # FastAPI's own pages of documentation would load scripts from the internet.
    app = FastAPI(title="cia-graph", version="1", lifespan=lifespan, docs_url=None, redoc_url=None)
    for kind in (CiaGraphError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _refuse)
    small, large = CapacityLimiter(SMALL_THREADS), CapacityLimiter(LARGE_THREADS)
    for service, options in OPTIONS.items():
        app.get(
            f"/{service}/v1/{{profile}}/{{coordinates}}",
            name=service,
            summary=_SUMMARIES[service],
            openapi_extra=_schema(options, "profile", "coordinates"),
        )(_service_endpoint(served, service, small, large))

    @app.get("/health", summary="The model's summary, and the age of its live readings")
    def health() -> Response:
        snapshot, fault = served.latest(), served.fault
        model = {**snapshot.about, "name": snapshot.roads.network.name, "loaded": snapshot.loaded}
        state = {"status": "degraded" if fault else "ok", "error": fault}
        updates = {"live": snapshot.live_summary(), "closures": len(snapshot.closures)}
        kept = "on disk" if served.is_durable else "in memory only"
        return _respond(state | {"model": model, **updates, "state": kept})

    _add_updates(app, served, token)

    @app.get("/roads", include_in_schema=False)
    def roads() -> Response:
        return Response(served.current.roads.drawing, media_type="application/octet-stream")

    for path, (name, media_type) in _PAGE.items():
        app.get(path, include_in_schema=False)(_file_endpoint(name, media_type))
    return app


def _add_updates(app: FastAPI, served: ServedModel, token: str | None) -> None:
    """The URLs that need the token: live readings, and closures."""
    in_turn = partial(to_thread.run_sync, limiter=CapacityLimiter(1))

    def described(summary: str, schema: dict[str, Any], *media_types: str) -> dict[str, Any]:
        body = {"requestBody": {"required": True, "content": {kind: {} for kind in media_types}}}
        needs = "Needs the header `Authorization: Bearer`, with the value of CIA_GRAPH_TOKEN."
        extra = schema | body if media_types else schema
        return {"summary": summary, "description": needs, "openapi_extra": extra}

    def admit(request: Request) -> None:
        _check_token(request, token)
        if request.query_params:  # An end that was given here would be passed over.
            raise Refusal("InvalidQuery", "closures take no options in the URL")

    formats = "text/csv", "application/json"

    @app.post("/live", **described("Take live readings", _schema(_LIVE_OPTIONS), *formats))
    async def live(request: Request) -> Response:
        _check_token(request, token)
        options = read_options(_LIVE_OPTIONS, request.query_params.multi_items())
        content = await _body(request, MOST_BODY_BYTES)
        is_json = content.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"[", b"{")
        take = partial(served.take_readings, content, ".json" if is_json else ".csv", **options)
        return _respond(plain(await in_turn(take)))

    @app.post("/closures", **described("Close or slow links", {}, "application/json"))
    async def add_closure(request: Request) -> Response:
        admit(request)
        content = await _body(request, MOST_CLOSURE_BYTES)
        return _respond({"closure": asdict(await in_turn(partial(served.add_closure, content)))})

    @app.get("/closures", **described("The closures that were posted, oldest first", {}))
    def closures(request: Request) -> Response:
        admit(request)
        return _respond({"closures": [asdict(closure) for closure in served.latest().closures]})

    @app.delete("/closures/{id}", **described("Remove a closure", _schema({}, "id")))
    async def remove_closure(request: Request) -> Response:
        admit(request)
        await in_turn(partial(served.remove_closure, request.path_params["id"]))
        return _respond({})


def run(
    path: str | Path,
    address: tuple[str, int],
    token: str | None,
    ready: Callable[[str], object],
    *,
    state: str | Path | None = None,
    left_hand: bool = False,
) -> None:
    """Serve a model until the process is told to stop. ``ready`` is given the URL."""
    host, port = address
    with bound_socket(host, port) as listener, warnings.catch_warnings():
        # Every answer carries its guarantee, so there is no need to log that too.
        warnings.simplefilter("ignore", CoverageWarning)
        share_one_heap()
        config = configure(ServedModel(path, state, left_hand=left_hand), token)
        sys.setswitchinterval(SWITCH_SECONDS)
        listener.listen(config.backlog)
        ready(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        uvicorn.Server(config).run([listener])


def configure(served: ServedModel, token: str | None) -> uvicorn.Config:
    """Uvicorn's settings. Requests are not logged, since they say where people go."""
    return uvicorn.Config(
        create_app(served, token),
        log_config=None,
        access_log=False,
        h11_max_incomplete_event_size=MOST_URL_BYTES,
    )


def bound_socket(host: str, port: int) -> socket.socket:
    """A socket at this address, which is taken before the model is read so as to fail early."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    # Only on a socket that names its protocol does asyncio send small answers without delay.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    if sys.platform != "win32":  # There it would let two servers share a port.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise InputError(f"cannot listen on {host}, port {port}: {error.strerror}") from error
    return listener


def _service_endpoint(
    served: ServedModel, service: str, small: CapacityLimiter, large: CapacityLimiter
) -> _Endpoint:
    def work(question: Question, request: Request) -> Response:
        snapshot = served.latest()
        if service == "table":
            abandoned = partial(from_thread.run, request.is_disconnected)
            return _respond(answers.table(snapshot, question, abandoned))
        return _respond(getattr(answers, service)(snapshot, question))

    async def endpoint(request: Request) -> Response:
        options = request.query_params.multi_items()
        question = read_question(service, options=options, **request.path_params)
        if service == "route" and _is_quick(served, question):
            return work(question, request)
        if service == "table":
            is_large = question.n_cells > MOST_SMALL_CELLS
        else:
            is_large = len(question.points) > _MOST_SMALL_POINTS.get(service, MOST_SMALL_STOPS)
        return await to_thread.run_sync(
            work, question, request, limiter=large if is_large else small
        )

    return endpoint


def _is_quick(served: ServedModel, question: Question) -> bool:
    """Whether a route is sure to take so little time that handing it to a thread would double it.

    It must close no roads, and need no look at a state folder, which another process may lock.
    """
    is_plain = not (question.alternatives or question.exclude or question.arrive_by)
    is_small = served.current.roads.network.n_edges <= MOST_QUICK_EDGES
    is_short = len(question.points) == 2 and question.closed is None
    return is_plain and is_small and is_short and not served.is_durable


def _file_endpoint(name: str, media_type: str) -> _Endpoint:
    content = files("cia_graph.service").joinpath(name).read_bytes()

    async def endpoint() -> Response:
        return Response(content, media_type=media_type, headers=_PAGE_HEADERS)

    return endpoint


def _schema(options: dict[str, Option], *in_path: str) -> dict[str, Any]:
    """An endpoint's parameters, for OpenAPI."""
    described = [{"name": name, "in": "path", "required": True} for name in in_path] + [
        {"name": name, "in": "query", "description": option.about}
        for name, option in options.items()
    ]
    return {"parameters": [{**one, "schema": {"type": "string"}} for one in described]}


def _check_token(request: Request, token: str | None) -> None:
    if not token:
        message = "live readings and closures are off: start the server with CIA_GRAPH_TOKEN set"
        raise Refusal("Forbidden", message, 403)
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    matches = secrets.compare_digest(given.strip().encode("latin-1"), token.encode())
    if scheme.lower() != "bearer" or not matches:
        message = "send the header Authorization: Bearer, with the value of CIA_GRAPH_TOKEN"
        raise Refusal("Unauthorized", message, 401)


async def _body(request: Request, most_bytes: int) -> bytes:
    """The body, which is refused as soon as it is known to be too large."""
    too_big = Refusal("TooBig", f"the body is over the limit of {most_bytes:,} bytes", 413)
    if int(request.headers.get("Content-Length", 0)) > most_bytes:
        raise too_big
    content = bytearray()
    async for chunk in request.stream():
        content += chunk
        if len(content) > most_bytes:
            raise too_big
    return bytes(content)


async def _refuse(request: Request, error: Exception) -> Response:
    """Any error as OSRM's ``code`` and ``message``."""
    if isinstance(error, Refusal):
        refusal = error
    elif isinstance(error, CiaGraphError):
        refusal = Refusal("InvalidValue", str(error))
    elif isinstance(error, HTTPException):
        refusal = _wrong_url(request, error.status_code)
    elif isinstance(error, ClientDisconnect):
        refusal = Refusal("Abandoned", "the client has gone")
    else:
        refusal = Refusal("InternalError", "the server failed; its log says why", 500)
    response = _respond({"code": refusal.code, "message": str(refusal)}, refusal.status)
    if refusal.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


def _wrong_url(request: Request, status: int) -> Refusal:
    if status == 405:
        return Refusal("InvalidUrl", f"this URL does not take {request.method}", status)
    parts = request.scope["path"].strip("/").split("/")
    if len(parts) >= 4 and parts[0] not in OPTIONS:
        return Refusal("InvalidService", f"the services are {', '.join(OPTIONS)}")
    if len(parts) >= 4 and parts[1] != "v1":
        return Refusal("InvalidVersion", "the only version is v1")
    return Refusal("InvalidUrl", "a URL has the form /route/v1/driving/LON,LAT;LON,LAT")


_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":"), default=plain).encode


def _respond(answer: Answer, status: int = 200) -> Response:
    """An answer as JSON. Arrays go a row at a time, since the encoder lets no other thread run."""
    tables = {name: value for name, value in answer.items() if isinstance(value, np.ndarray)}
    parts = [_encode({"code": "Ok"} | {k: v for k, v in answer.items() if k not in tables})[:-1]]
    for name, values in tables.items():
        rows = (json.dumps(row.round(1).tolist(), separators=(",", ":")) for row in values)
        strict = (row.replace("NaN", "null").replace("Infinity", "null") for row in rows)
        parts.append(f',"{name}":[{",".join(strict)}]')
    return Response("".join([*parts, "}"]), status, media_type="application/json")
