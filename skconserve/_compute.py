"""Where training runs: the Torch device, and joblib's workers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from joblib import Parallel, delayed
from torch import Tensor

from ._common import Array


@dataclass(frozen=True)
class Compute:
    device: torch.device
    n_jobs: int | None = None

    def tensor(self, array: Any, dtype: torch.dtype = torch.float64) -> Tensor:
        # The copy mends negative strides and read-only memory, which Torch does not take.
        return torch.as_tensor(np.array(array, order="C"), dtype=dtype, device=self.device)

    def index(self, array: Any) -> Tensor:
        return self.tensor(array, torch.int64)

    def map(
        self, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
    ) -> Iterator[Any]:
        """Yield results in order, so that sums of them do not depend on the workers."""
        arguments = list(arguments)
        if len(arguments) == 1:
            return iter([function(*arguments[0])])
        # Threads suffice, as Torch releases the lock; a joblib backend in force overrides them.
        parallel = Parallel(n_jobs=self.n_jobs, prefer="threads")
        return iter(parallel(delayed(function)(*a) for a in arguments))


def to_numpy(tensor: Tensor) -> Array:
    return tensor.detach().cpu().double().numpy().copy()


def resolve_device(device: Any) -> torch.device:
    """Return the device, after making sure that it exists and computes in double precision."""
    if isinstance(device, str) and device == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        resolved = torch.device(device)
        torch.zeros(1, dtype=torch.float64, device=resolved).item()
    except Exception as error:  # each of Torch's backends fails in its own way
        reason = str(error).split("\n")[0][:200]
        raise ValueError(
            f"device={device!r} is not available for double-precision training ({reason}). "
            "Use device='cpu' or 'auto'."
        ) from error
    return resolved
