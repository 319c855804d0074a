"""A fit's clock: how much time it has left, and what it is doing."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from threading import Event, Thread
from time import monotonic

_INTERVAL = 2.0  # seconds between lines of progress


class OutOfTime(Exception):
    """Ends a search. The fit goes on with what has been tested."""


class Watch:
    """It starts when it is made. Only work inside `limited` is ever interrupted."""

    def __init__(self, max_time: float | None = None, verbose: bool = False) -> None:
        self.max_time, self._verbose = max_time, verbose
        self._start, self._deadline = monotonic(), inf
        self.has_cut = False  # whether a search was interrupted
        self.stage, self.n_laws, self.drift = "reading the table", 0, inf

    @property
    def is_over(self) -> bool:
        return self.max_time is not None and monotonic() > self._start + self.max_time

    def tick(self) -> None:
        if monotonic() > self._deadline:
            raise OutOfTime

    @contextmanager
    def limited(self, is_search: bool = True) -> Iterator[None]:
        """Leave the block when the time is up."""
        self._deadline = self._start + (inf if self.max_time is None else self.max_time)
        try:
            yield
        except OutOfTime:
            self.has_cut |= is_search
        finally:
            self._deadline = inf

    def begin(self, stage: str, n_laws: int | None = None) -> None:
        """Announce a stage. With the number of laws so far, it is the search for another."""
        self.stage = stage
        if n_laws is not None:
            self.n_laws, self.drift = n_laws, inf
            self._report()

    def saw(self, drift: float) -> None:
        self.drift = min(self.drift, drift)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Print progress from a thread, since one step of a large fit can take long."""
        if not self._verbose:
            yield
            return
        done = Event()

        def repeat() -> None:
            while not done.wait(_INTERVAL):
                self._report()

        self._report()
        (thread := Thread(target=repeat, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _report(self) -> None:
        if self._verbose:
            line = f"{monotonic() - self._start:6.1f} s  {self.stage}; laws so far: {self.n_laws}"
            if self.drift < inf:
                line += f"; best drift {self.drift:.1e}"
            print(line, file=sys.stderr, flush=True)
