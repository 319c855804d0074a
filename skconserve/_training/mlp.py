"""SiLU networks as lists of tensors, each of shape (inputs + 1, outputs) with the bias last.

``torch.nn`` is not used: its layers draw from the global generator.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import silu

from .._common import Array


def initial_layers(widths: Sequence[int], rng: np.random.Generator, last: float) -> list[Array]:
    """Draw weights that keep the activations' size; the output layer is scaled by `last`."""
    layers = [rng.normal(size=(a + 1, b)) * np.sqrt(2.5 / (a + 1)) for a, b in pairwise(widths)]
    layers[-1] *= last
    return layers


def hidden(layers: Sequence[Tensor], h: Tensor) -> Tensor:
    for layer in layers[:-1]:
        h = silu(torch.addmm(layer[-1], h, layer[:-1]))
    return h


def forward(layers: Sequence[Tensor], inputs: Tensor) -> Tensor:
    return torch.addmm(layers[-1][-1], hidden(layers, inputs), layers[-1][:-1])


def backward(layers: Sequence[Tensor], h: Tensor, seeds: Tensor) -> list[tuple[Tensor, Tensor]]:
    """Return, per layer, its input and the derivative of ``seeds . output`` by its output."""
    inputs, slopes = [h], []
    for layer in layers[:-1]:
        a = torch.addmm(layer[-1], inputs[-1], layer[:-1])
        gate = torch.sigmoid(a)
        inputs.append(a * gate)
        slopes.append(gate + inputs[-1] * (1 - gate))
    deltas = [seeds]
    for layer, slope in zip(layers[:0:-1], slopes[::-1], strict=True):
        deltas.append(deltas[-1] @ layer[:-1].T * slope)
    return list(zip(inputs, deltas[::-1], strict=True))


def weight_jacobian(layers: Sequence[Tensor], inputs: Tensor, seeds: Tensor, size: int = 1) -> Tensor:
    """Differentiate ``seeds . output``, summed over groups of `size` rows, by every weight."""
    blocks = []
    for h, delta in backward(layers, inputs, seeds):
        h = torch.nn.functional.pad(h, (0, 1), value=1.0)
        if size == 1:
            blocks.append((h[:, :, None] * delta[:, None]).flatten(1))
        else:
            blocks.append((h.unflatten(0, (-1, size)).mT @ delta.unflatten(0, (-1, size))).flatten(1))
    return torch.cat(blocks, dim=1)


def unflatten(weights: Tensor, widths: Sequence[int]) -> list[Tensor]:
    shapes = [(a + 1, b) for a, b in pairwise(widths)]
    parts = weights.split([a * b for a, b in shapes])
    return [part.view(shape) for part, shape in zip(parts, shapes, strict=True)]
