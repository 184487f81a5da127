"""Running torch on a checked device, reproducibly, and leaving its global state as it was."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

import numpy as np
import torch

from cia_graph.errors import InputError

# Torch's seed and thread count are global, so threads of one process take turns.
_TURN = RLock()


def checked_device(name: str) -> torch.device:
    """The device of this name, if a tensor can be put on it."""
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"the device {name!r} cannot be used: {reason}") from error


@contextmanager
def reproducibly(rng: np.random.Generator, device: torch.device) -> Iterator[None]:
    """Seed torch and use one thread, so that no result depends on the number of cores."""
    seed, on_cpu = int(rng.integers(2**31)), device.type == "cpu"
    restored = torch.random.fork_rng([] if on_cpu else [device], device_type=device.type)
    with _TURN, restored, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse (CSR tensor support|invariant checks)")
        # torch.manual_seed would also reseed every GPU that is not in use here.
        torch.default_generator.manual_seed(seed)
        if not on_cpu:
            state = torch.Generator(device).manual_seed(seed).get_state()
            torch.get_device_module(device).set_rng_state(state, device)
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
