"""What the displays share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

LEARNED, REFERENCE = "tab:blue", "0.65"


def pyplot() -> Any:
    """Return matplotlib's pyplot, or say how to install it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with `pip install matplotlib`, or install "
            "skconserve with its plot extra."
        ) from error
    return pyplot


def axes(ax: Any, is_3d: bool = False) -> Any:
    """Return the axes given, if they have the right dimension, or else those of a new figure."""
    if ax is None:
        figure = pyplot().figure(layout="constrained")
        return figure.add_subplot(projection="3d" if is_3d else None)
    if is_3d != (ax.name == "3d"):
        raise ValueError(f"This plot needs {'3-D' if is_3d else '2-D'} axes; pass such, or none.")
    return ax


def literal(text: str) -> str:
    """Keep matplotlib from reading the user's text as mathematics."""
    return text.replace("$", r"\$")


def label(ax: Any, *names: str) -> None:
    """Name the axes in turn, with the user's text as it is."""
    if ax.name == "3d":
        ax.locator_params(nbins=4)  # slanted tick labels collide sooner
        ax.set_box_aspect(None, zoom=0.85)
    ax.set(**{f"{axis}label": literal(name) for axis, name in zip("xyz", names, strict=False)})


def state_places(chosen: Sequence[str | int], names: list[str]) -> list[int]:
    """Return the positions among the states of some given by name or position."""
    for state in chosen:
        if state not in names and state not in range(len(names)):
            raise ValueError(f"{state!r} is not among the states {names}.")
    return [names.index(state) if isinstance(state, str) else state for state in chosen]
