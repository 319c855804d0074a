"""Time the CPU against a GPU: the paper's systems, a large network, a large field and a liquid.

Each is fitted on the CPU, on the named device and with device="auto", after small fits have loaded
the libraries. It runs from a bare checkout with no network. `--device cpu` tries the script itself.

python benchmarks/gpu.py [--device cuda]
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

sys.path.append(str(Path(__file__).resolve().parent.parent))
from common import PAPER, header, row, timed
from media import DT, kdv, liquid

from skconserve import ConservationLawDiscoverer

NETWORKS = {"method": "penalty", "init": "random"}
WIDE = {"hidden_layer_sizes": (128,) * 4, "batch_size": 2048, "n_laws": 1, "max_iter": 10}


def on_a_grid(n: int) -> tuple[Any, dict[str, Any]]:
    """Return two runs, since "auto" would leave one on 100,000 points to the CPU."""
    return np.array([kdv(n, seed) for seed in range(2)]), {
        "dt": DT,
        "grid_columns": {"u": np.arange(n)},
        "spacing": 0.2,
    }


def in_a_box(side: int) -> tuple[Any, dict[str, Any]]:
    rows, box = liquid(side)
    return rows, {"dt": DT, "box": [box] * 3}


def cases() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    for name, make in PAPER.items():
        data = make(random_state=0)
        yield name, data.frame, data.roles | NETWORKS | {"n_laws": data.n_laws}
    data = PAPER["Henon-Heiles"](random_state=0)
    yield "Henon-Heiles, 500,000 rows, wide networks", data.frame, data.roles | NETWORKS | WIDE
    yield "KdV on 100,000 points", *on_a_grid(100_000)
    yield "1,000 atoms", *in_a_box(10)


def fitted(table: Any, options: dict[str, Any], device: str) -> int:
    """Return the number of laws. A fit ends by fetching its results, so no work is left queued."""
    return ConservationLawDiscoverer(**options, device=device, random_state=0).fit(table).n_laws_


def warm_up(device: str) -> None:
    """Make the first calls, which load libraries and kernels, before any clock runs."""
    data = PAPER["oscillator"](n_trajectories=10, random_state=0)
    brief = data.roles | NETWORKS | {"n_laws": 1, "max_iter": 2}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for table, options in (data.frame, brief), on_a_grid(200), in_a_box(3):
            fitted(table, options, device)


def main(device: str) -> int:
    if device.startswith("cuda") and not torch.cuda.is_available():
        print("Torch finds no CUDA device here, so there is nothing to time.")
        return 0
    print("Device:", torch.cuda.get_device_name(device) if device.startswith("cuda") else device)
    devices = "cpu", device, "auto"
    warm_up("cpu")
    warm_up(device)
    header("System", *(f"Laws, {d}" for d in devices), *(f"{d} (s)" for d in devices))
    differ = 0
    for name, table, options in cases():
        counts, seconds = zip(
            *(timed(partial(fitted, table, options, d)) for d in devices), strict=True
        )
        row(name, *counts, *(f"{s:.1f}" for s in seconds))
        differ += len(set(counts)) > 1
    return int(differ > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    raise SystemExit(main(parser.parse_args().device))
