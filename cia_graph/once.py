"""What is worked out once for each network, and kept for as long as the network is."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from threading import Lock
from typing import TypeVar
from weakref import WeakKeyDictionary

Owner = TypeVar("Owner")
Made = TypeVar("Made")


def once_for_each(make: Callable[[Owner], Made]) -> Callable[[Owner], Made]:
    """Keep a function's result for each argument, without keeping the argument alive.

    Threads that ask at the same time wait for one result. It must not refer to its argument.
    """
    made: WeakKeyDictionary[Owner, Made] = WeakKeyDictionary()
    making = Lock()

    @wraps(make)
    def kept(owner: Owner) -> Made:
        if owner not in made:
            with making:
                if owner not in made:
                    made[owner] = make(owner)
        return made[owner]

    return kept
