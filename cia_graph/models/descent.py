"""Gradient descent in torch, as every neural network here takes it. It needs no torch-geometric."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

import numpy as np
import torch
from torch import Tensor, nn

from cia_graph.errors import InputError

# Gradients are clipped to this norm. A lower one guards against outliers, and slows learning.
MOST_GRADIENT_NORM = 1.0


def adamw(module: nn.Module, learning_rate: float, weight_decay: float) -> torch.optim.AdamW:
    """Torch's AdamW, fused, since a small network's step is mostly overhead."""
    weights = module.parameters()
    return torch.optim.AdamW(weights, learning_rate, weight_decay=weight_decay, fused=True)


def descend(optimiser: torch.optim.Optimizer, loss: Tensor) -> None:
    """Take one step down this loss, with its gradient clipped."""
    optimiser.zero_grad()
    loss.backward()  # type: ignore[no-untyped-call]
    nn.utils.clip_grad_norm_(optimiser.param_groups[0]["params"], MOST_GRADIENT_NORM, foreach=True)
    optimiser.step()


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
        warnings.filterwarnings("ignore", "Sparse (CS[RC] tensor support|invariant checks)")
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
