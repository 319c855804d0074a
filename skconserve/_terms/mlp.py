"""SiLU networks as lists of tensors, each of shape (inputs + 1, outputs) with the bias last.

``torch.nn`` is not used: its layers draw from the global generator.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad, silu

from .._common import Array


def initial_layers(widths: Sequence[int], rng: np.random.Generator) -> list[Array]:
    """Draw weights that roughly keep the size of the activations."""
    layers = [rng.normal(size=(a + 1, b)) * 1.5 / np.sqrt(a) for a, b in pairwise(widths)]
    layers[0][-1] *= np.sqrt(widths[0])  # spread the first bends over the data
    return layers


def affine(layer: Tensor, h: Tensor) -> Tensor:
    """Return rows h times a layer, plus its last row, which is the bias."""
    return torch.addmm(layer[-1], h, layer[:-1])


def activations(hidden: Sequence[Tensor], h: Tensor) -> Tensor:
    """Return what the last hidden layer gives for the rows h."""
    for layer in hidden:
        h = silu(affine(layer, h))
    return h


def forward(layers: Sequence[Tensor], inputs: Tensor) -> Tensor:
    """Return a network's outputs, shape (rows, outputs)."""
    return affine(layers[-1], activations(layers[:-1], inputs))


def with_bias(h: Tensor) -> Tensor:
    """Return h with a last column of ones."""
    return pad(h, (0, 1), value=1.0)


def outer_sums(left: Tensor, right: Tensor) -> Tensor:
    """Sum outer products by group: (n * size, a) and (n, size, b) give (n, a * b)."""
    if right.shape[1] == 1:
        return (left[:, :, None] * right).flatten(1)
    return (left.reshape(*right.shape[:2], -1).mT @ right).flatten(1)


def hidden_jacobian(layers: Sequence[Tensor], h: Tensor, seeds: Tensor) -> Tensor:
    """Differentiate each group's sum of ``seeds . output`` by the weights of the hidden layers."""
    inputs, slopes = [], []
    for layer in layers[:-1]:
        inputs.append(with_bias(h))
        a = affine(layer, h)
        gate = torch.sigmoid(a)
        h = a * gate
        slopes.append(gate + h * (1 - gate))
    blocks, delta = [], seeds
    for above, below, slope in zip(layers[:0:-1], inputs[::-1], slopes[::-1], strict=True):
        delta = delta @ above[:-1].T * slope.view(*seeds.shape[:2], -1)
        blocks.append(outer_sums(below, delta))
    return torch.cat(blocks[::-1], dim=1)


def input_gradient(layers: Sequence[Tensor], h: Tensor) -> Tensor:
    """Return the gradient of a single output; spelt out, it is quick to differentiate again."""
    slopes = []
    for layer in layers[:-1]:
        a = affine(layer, h)
        gate = torch.sigmoid(a)
        h = a * gate
        slopes.append(torch.lerp(h, torch.ones_like(h[:1, :1]), gate))
    delta = layers[-1][:-1].T
    for layer, slope in zip(layers[-2::-1], slopes[::-1], strict=True):
        delta = (delta * slope) @ layer[:-1].T
    return delta
