"""Time the CPU against a GPU: the paper's systems, a large network, a large field and a liquid.

It runs from a bare checkout, with no network. `--device cpu` tries the script itself.

python benchmarks/gpu.py [--device cuda]
"""

import argparse
import sys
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


def cases() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    for name, make in PAPER.items():
        data = make(random_state=0)
        yield name, data.frame, data.roles | NETWORKS | {"n_laws": data.n_laws}
    data = PAPER["Henon-Heiles"](random_state=0)
    yield "Henon-Heiles, 500,000 rows, wide networks", data.frame, data.roles | NETWORKS | WIDE
    grid = {"dt": DT, "grid_columns": {"u": np.arange(100_000)}, "spacing": 0.2}
    yield "KdV on 100,000 points", kdv(100_000), grid
    rows, box = liquid(10)
    yield "1,000 atoms", rows, {"dt": DT, "box": [box] * 3}


def main(device: str) -> int:
    if device.startswith("cuda") and not torch.cuda.is_available():
        print("Torch finds no CUDA device here, so there is nothing to time.")
        return 0
    print("Device:", torch.cuda.get_device_name(device) if device.startswith("cuda") else device)
    header("System", "Laws on the CPU", f"On {device}", "CPU (s)", f"{device} (s)")
    differ = 0
    for name, table, options in cases():
        models = (
            ConservationLawDiscoverer(**options, device=d, random_state=0) for d in ("cpu", device)
        )
        (here, first), (there, second) = (timed(partial(model.fit, table)) for model in models)
        row(name, here.n_laws_, there.n_laws_, f"{first:.1f}", f"{second:.1f}")
        differ += here.n_laws_ != there.n_laws_
    return int(differ > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    raise SystemExit(main(parser.parse_args().device))
