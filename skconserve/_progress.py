"""Progress bars that leave nothing running."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from tqdm import tqdm  # its notebook bar would warn of a missing ipywidgets on import

from ._common import T


class _Bar(tqdm):
    monitor_interval = 0  # or tqdm starts a thread that outlives the bar


def progress(items: Iterable[T], title: str | None, total: int | None = None) -> Iterator[T]:
    """Yield the items, under a bar if there is a title."""
    if title is None:
        yield from items
    else:
        with _Bar(items, title, total) as bar:
            yield from bar
