"""The memory that a call needs."""

import threading
from collections.abc import Callable
from typing import Any

import psutil


def with_peak(function: Callable[[], Any]) -> tuple[Any, float]:
    """Return the result, and the most memory in MB that this process held meanwhile."""
    process, done, readings = psutil.Process(), threading.Event(), []

    def watch() -> None:
        while not done.wait(0.005):
            readings.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        result = function()
    finally:
        done.set()
        watcher.join()
    return result, max(readings) / 1e6
