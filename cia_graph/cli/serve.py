"""``cia-graph serve``: answer OSRM's clients from a saved model, and show a map."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cia_graph.cli.output import tell
from cia_graph.extras import import_extra

LOOPBACK, PORT = "127.0.0.1", 8000


def serve(
    saved: Annotated[str, Argument(metavar="MODEL", help="A model that fit saved.")],
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Where to listen; 0.0.0.0 lets other machines in.")
    ] = LOOPBACK,
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes a free one.")] = PORT,
    open_browser: Annotated[bool, Option("--open", help="Open the map in a browser.")] = False,
    state: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Keep live readings and closures here, through a crash and for other processes.",
        ),
    ] = None,
    left_hand: Annotated[bool, Option("--left-hand", help="Traffic keeps left.")] = False,
) -> None:
    """Answer OSRM's clients over HTTP, and show a map to click on.

    The model is taken up again whenever its file is replaced. To take live readings at POST /live,
    and closures at POST /closures, set CIA_GRAPH_TOKEN.
    """
    run_server(saved, host, port, open_browser, state=state, left_hand=left_hand)


def run_server(
    model_path: str | Path,
    host: str = LOOPBACK,
    port: int = PORT,
    open_browser: bool = False,
    *,
    state: Path | None = None,
    left_hand: bool = False,
) -> None:
    """Serve a saved model until the process is told to stop."""
    import logging
    import threading
    import webbrowser

    check_extra()
    from cia_graph.service.app import run

    def ready(url: str) -> None:
        tell(f"Serving {model_path} at {url} until Ctrl+C.")
        if open_browser:  # A browser in the terminal would not return until it had its page.
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()

    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("cia_graph.service").setLevel(logging.INFO)
    token = os.environ.get("CIA_GRAPH_TOKEN", "").strip()
    run(model_path, (host, port), token, ready, state=state, left_hand=left_hand)


def check_port(port: int) -> None:
    """Say now, and not after a long fit, if a server could not start on this port."""
    check_extra()
    from cia_graph.service.app import bound_socket

    bound_socket(LOOPBACK, port).close()


def check_extra() -> None:
    """Say what to install if the server's libraries are missing."""
    for module in ("fastapi", "uvicorn", "polyline"):
        import_extra(module, extra="serve", purpose="The server")
