"""Save and load estimators as a zip archive of JSON and arrays."""

from __future__ import annotations

import io
import json
import math
import os
import shutil
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._common import MAX_WEIGHTS, Array, warn
from .._data.times import is_duration, to_seconds
from .._io.codec import check_format, decode, encode
from .._io.records import FORMAT
from .base import STORED_OUTPUT
from .discoverer import ConservationLawDiscoverer
from .rank import SVDRankTransformer
from .regressor import FirstIntegralRegressor
from .velocity import VelocityEstimator

_MAGIC = "skconserve model"
_ESTIMATORS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        ConservationLawDiscoverer,
        FirstIntegralRegressor,
        SVDRankTransformer,
        VelocityEstimator,
    )
}
_EXTRAS = ("_source", STORED_OUTPUT)


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Store a fitted estimator of this package.

    The file appears whole or not at all, and an earlier one at `path` stays until it does.

    Parameters
    ----------
    model : estimator
        A fitted `ConservationLawDiscoverer`, `FirstIntegralRegressor`, `VelocityEstimator`, or
        `SVDRankTransformer` without callables.
    path : str or path
        The file to write.
    """
    if type(model) not in _ESTIMATORS.values():
        raise TypeError(
            f"save takes one of {list(_ESTIMATORS)}, not a {type(model).__name__}. Store a "
            "pipeline or a subclass with joblib.dump."
        )
    check_is_fitted(model)
    arrays: list[Array] = []
    header = {
        "magic": _MAGIC,
        "format": FORMAT,
        "model": _encode(model, arrays),
        "arrays": len(arrays),
    }
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: the folder does not exist.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.is_file():  # a private file must not become readable, even for a moment
                shutil.copymode(target, draft)
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(header))
                for k, array in enumerate(arrays):
                    with archive.open(zipfile.ZipInfo(f"{k}.npy"), "w") as entry:
                        np.lib.format.write_array(entry, np.ascontiguousarray(array), (1, 0), False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Any:
    """Open an estimator stored by `save`. No code from the file is run.

    Parameters
    ----------
    path : str or path
        The file to read.

    Returns
    -------
    model : estimator

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind, or from a newer version.
    """
    content = (
        Path(path).read_bytes() if zipfile.is_zipfile(path) or not Path(path).is_file() else b""
    )
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        entries = archive.infolist()
        # Uncompressed entries that do not overlap cannot unpack to more than the file's size.
        if any(e.compress_type for e in entries) or sum(
            max(e.file_size, e.compress_size) for e in entries
        ) > len(content):
            raise ValueError("its entries are compressed or overlap")
        header = json.loads(archive.read("model.json"))
        if header["magic"] != _MAGIC:
            raise ValueError("its header is foreign")
        version = header["format"]
    except Exception as error:
        raise ValueError(
            f"{path} is not a skconserve model, or is truncated or damaged: {error}"
        ) from error
    check_format(version)
    try:
        arrays = [_read_array(archive.read(f"{k}.npy")) for k in range(header["arrays"])]
        model = _decode(header["model"], arrays, version)
        check_is_fitted(model)
    except Exception as error:  # a damaged record can fail in any constructor
        raise ValueError(f"The skconserve model in {path} is damaged: {error!r}") from error
    return model


def _read_array(content: bytes) -> Array:
    """Read a .npy entry, trusting its header no further than its bytes bear out."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
    is_plain = dtype.kind in "biuf" and not is_fortran and max(shape, default=0) <= MAX_WEIGHTS
    if not is_plain or math.prod(shape) * dtype.itemsize != len(content) - file.tell():
        raise ValueError("an array does not match its header")
    return np.frombuffer(file.read(), dtype).reshape(shape).copy()


def _encode(value: Any, arrays: list[Array]) -> Any:
    def other(value: Any) -> Any:
        if type(value) in _ESTIMATORS.values():
            extras = {"_source": value._source} if hasattr(value, "_source") else {}
            if container := value._chosen_container():
                extras[STORED_OUTPUT] = {"transform": container}
            parts = [type(value).__name__, value.get_params(deep=False), extras, value._stored()]
            return {"estimator": _encode(parts, arrays)}
        if isinstance(value, FrozenEstimator):
            return {"frozen": _encode(value.estimator, arrays)}
        return _encode(_plain_argument(value), arrays)

    return encode(value, arrays, other)


def _decode(tree: Any, arrays: list[Array], version: int) -> Any:
    def other(kind: str, content: Any) -> Any:
        if kind == "frozen":
            return FrozenEstimator(_decode(content, arrays, version))
        name, arguments, extras, fitted = _decode({"estimator": content}[kind], arrays, version)
        model = _ESTIMATORS[name](**arguments)
        model._restore({name: extras[name] for name in _EXTRAS if name in extras})
        if fitted is not None:
            model._adopt(*fitted)
        return model

    return decode(tree, arrays, version, other)


def _plain_argument(value: Any) -> Any:
    if isinstance(value, torch.device):
        return str(value)
    if is_duration(value):
        return to_seconds(value)
    if isinstance(value, np.ndarray | pd.Index | pd.Series | range | set):
        return list(value)
    if hasattr(value, "__array__"):  # such as ASE's cell
        return np.asarray(value)
    if isinstance(value, np.random.RandomState | np.random.Generator):
        warn("A generator cannot be saved, so the stored model has random_state=None.")
        return None
    raise TypeError(
        f"{value!r} cannot be saved, as the file may hold no code. Use SymPy expressions in place "
        "of callables, or store the model with joblib.dump."
    )
