"""Starts the ``cia-graph`` command. It imports nothing first, so that Ctrl+C is quiet at once."""

import os
import signal
import sys
import threading
from typing import NoReturn


def main() -> NoReturn:
    """Run the command. Being told to stop unwinds the stack, which removes half-written files."""
    stopped: list[int] = []

    def stop(number: int, _: object) -> None:
        stopped.append(number)
        raise KeyboardInterrupt

    def stop_again(error: "sys.UnraisableHookArgs") -> None:
        """Python drops what is raised in a finalizer, so the signal is sent again just after it."""
        if stopped and error.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, os.kill, [os.getpid(), stopped[0]]).start()
        else:
            sys.__unraisablehook__(error)

    sys.unraisablehook = stop_again
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    try:
        from cia_graph.cli.main import main as run

        run()
    except BaseException:
        # A library that is interrupted as it loads may raise any error.
        if not stopped:
            raise
    sys.exit(128 + stopped[0])


if __name__ == "__main__":
    main()
