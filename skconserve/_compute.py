"""Where training runs: the Torch device, and joblib's workers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import Any

import numpy as np
import torch
from joblib import Parallel, delayed, effective_n_jobs
from torch import Tensor

from ._common import Array, chunks, warn
from ._watch import Watch

# Multiply-adds that take one core about a second, beside which launches and transfers are small.
_LARGE_WORK = 2e10
# The same for one step of a small network, which is some 200 launches of 10 microseconds each.
_LARGE_STEP = 2e8
_JOBS_AT_ONCE = 4  # for each worker, so that few workers wait for the slowest job
_FIRST_CALL = Lock()


@dataclass(frozen=True)
class Compute:
    """The device, the number of workers and the clock of one fit."""

    device: torch.device
    n_jobs: int | None = None
    is_automatic: bool = False  # whether large work may move to a GPU
    is_remote: bool = False  # whether this copy was sent to a worker process
    watch: Watch = field(default_factory=Watch, compare=False)

    @classmethod
    def on(cls, device: Any, n_jobs: int | None = None) -> Compute:
        """Return a `Compute` on the named device, which must work in double precision."""
        if isinstance(device, str) and device == "auto":
            return cls(torch.device("cpu"), n_jobs, is_automatic=True)
        if reason := _fault(device):
            raise ValueError(
                f"device={device!r} is not available for double-precision training ({reason}). "
                "Use device='cpu' or 'auto'."
            )
        return cls(torch.device(device), n_jobs)

    def for_work(self, size: float = np.inf) -> Compute:
        """Return where to do so many multiply-adds."""
        if not self.is_automatic:
            if self.is_remote and (reason := _fault(self.device)):
                raise ValueError(f"A worker cannot use device='{self.device}' ({reason}).")
            return self
        if size < _LARGE_WORK or not torch.cuda.is_available():
            return replace(self, device=torch.device("cpu"))
        if reason := _fault("cuda"):
            warn(f"CUDA is reported but cannot be used ({reason}), so training runs on the CPU.")
        return replace(self, device=torch.device("cpu" if reason else "cuda"))

    def for_steps(self, size: float) -> Compute:
        """Return where to take many steps of so many multiply-adds each."""
        return self.for_work(np.inf if size >= _LARGE_STEP else 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (str(self.device), self.is_automatic)

    def tensor(self, array: Any, dtype: torch.dtype = torch.float64) -> Tensor:
        """Return a copy of an array on the device. A search that is out of time ends here."""
        self.watch.tick()
        # The copy mends negative strides and read-only memory, which Torch does not take.
        return torch.as_tensor(np.array(array, order="C"), dtype=dtype, device=self.device)

    def adopt(self, array: Array) -> Tensor:
        """Return the same for a new array of doubles that nothing else holds, without the copy."""
        self.watch.tick()
        return torch.from_numpy(array).to(self.device)

    def index(self, array: Any) -> Tensor:
        """Return an array of indices on the device."""
        return self.tensor(array, torch.int64)

    def result(self, tensor: Tensor) -> Tensor:
        """Return a job's result where it is, or on the CPU if it must go to another process."""
        return tensor.cpu() if self.is_remote else tensor

    def map(
        self, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
    ) -> Iterator[Any]:
        """Yield results in order, so that sums of them do not depend on the workers.

        Jobs start as results are taken, so a caller that adds them up holds only a few.
        """
        jobs = list(arguments)
        if len(jobs) == 1 or (n_workers := effective_n_jobs(self.n_jobs)) == 1:
            yield from (function(*job) for job in jobs)
            return
        # Not every backend of joblib can return a generator, so the jobs go in waves.
        for wave in chunks(len(jobs), _JOBS_AT_ONCE * n_workers):
            # Threads suffice, as Torch releases the lock; a joblib backend in force overrides them.
            parallel = Parallel(n_jobs=self.n_jobs, prefer="threads")
            yield from parallel(delayed(function)(*job) for job in jobs[wave])


def _received(device: str, is_automatic: bool) -> Compute:
    """Return a worker's copy, which chooses among its own hardware if the device is automatic."""
    return Compute(torch.device("cpu" if is_automatic else device), None, is_automatic, True)


def _fault(device: Any) -> str | None:
    """Return why a device cannot be used, or None if a small factorisation works on it."""
    try:
        # CUDA loads its linear algebra at the first call, which fails if two threads make it.
        with _FIRST_CALL:
            one = torch.ones((1, 1), dtype=torch.float64, device=torch.device(device))
            torch.linalg.cholesky(one).item()
    except Exception as error:  # each of Torch's backends fails in its own way
        return str(error).split("\n")[0][:200] or type(error).__name__
    return None


def to_numpy(tensor: Tensor) -> Array:
    """Return a copy of a tensor as an array of doubles."""
    return tensor.detach().cpu().double().numpy().copy()
