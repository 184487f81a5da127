"""AdamW with clipped gradients."""

import torch
from torch import Tensor, nn
from torch.optim.adamw import adamw

MOST_GRADIENT_NORM = 1.0


class ClippedAdamW:
    """Torch's functional AdamW, and its state.

    The class ``torch.optim.AdamW`` imports torch's compiler, which takes longer than training a
    small network does.
    """

    def __init__(self, module: nn.Module, learning_rate: float, weight_decay: float) -> None:
        self.learning_rate, self.weight_decay = learning_rate, weight_decay
        self._weights: list[Tensor] = [w for w in module.parameters() if w.requires_grad]
        self._means = [torch.zeros_like(weight) for weight in self._weights]
        self._squares = [torch.zeros_like(weight) for weight in self._weights]
        self._steps = [torch.zeros((), device=weight.device) for weight in self._weights]

    def step(self, loss: Tensor) -> None:
        """Take one step down this loss."""
        found = torch.autograd.grad(loss, self._weights, materialize_grads=True)
        gradients = [gradient.contiguous() for gradient in found]
        norm = torch.cat([gradient.view(-1) for gradient in gradients]).norm()
        with torch.no_grad():
            adamw(
                self._weights,
                gradients,
                self._means,
                self._squares,
                [],
                self._steps,
                fused=True,
                grad_scale=(norm / MOST_GRADIENT_NORM).clamp(min=1),
                amsgrad=False,
                beta1=0.9,
                beta2=0.999,
                lr=self.learning_rate,
                weight_decay=self.weight_decay,
                eps=1e-8,
                maximize=False,
            )
