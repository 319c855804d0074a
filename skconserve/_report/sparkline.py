"""A small plot of a trace as SVG, which needs no plotting library."""

from __future__ import annotations

from math import floor, log10

import numpy as np

from .traces import Trace

_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 296, 4, 100  # the frame, in pixels
# Middle tones, which stand out on white and on black.
_COLOURS = ["#3b8bd4", "#e8862a", "#3aa655", "#d9534f", "#9b72cf", "#1fa8a8", "#d16ba5", "#a89a1f"]


def sparkline(trace: Trace) -> str:
    """Return a small SVG plot of a candidate's course in time."""
    duration = float(trace.t.max()) or 1.0
    x = np.interp(trace.t, [0, duration], [_LEFT, _RIGHT])
    y = np.interp(trace.values, [trace.low, trace.high], [_BOTTOM, _TOP])
    parts = [
        f'<rect x="{_LEFT}" y="{_TOP}" width="{_RIGHT - _LEFT}" height="{_BOTTOM - _TOP}"></rect>'
    ]
    for xs, ys, colour in zip(x, y, _COLOURS, strict=False):
        is_drawn = np.isfinite(ys)
        moves = np.where(np.append(False, is_drawn[:-1]), "L", "M")
        steps = zip(moves[is_drawn], xs[is_drawn], ys[is_drawn], strict=True)
        path = "".join(f"{move}{a:.1f} {b:.1f}" for move, a, b in steps)
        parts.append(f'<path d="{path}" stroke="{colour}"></path>')
    size = max(abs(trace.low), abs(trace.high))
    digits = 2 + max(floor(log10(size / (trace.high - trace.low))) + 1, 1)
    labels = [
        (_LEFT - 4, _TOP + 8, "end", f"{trace.high:.{digits}g}"),
        (_LEFT - 4, _BOTTOM, "end", f"{trace.low:.{digits}g}"),
        (_LEFT, _BOTTOM + 13, "start", "0"),
        ((_LEFT + _RIGHT) // 2, _BOTTOM + 13, "middle", "time along each run"),
        (_RIGHT, _BOTTOM + 13, "end", f"{duration:.3g}"),
    ]
    parts += [f'<text x="{a}" y="{b}" text-anchor="{c}">{text}</text>' for a, b, c, text in labels]
    return (
        f'<svg width="{_RIGHT + 4}" height="{_BOTTOM + 18}" role="img" '
        f'aria-label="The value along {len(x)} of the runs">{"".join(parts)}</svg>'
    )
