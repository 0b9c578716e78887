"""One record as one line of JSON. Long arrays go as their bytes: exact, small and quick to read."""

import base64
import json
from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = dict[str, Any]

MOST_SPELT_OUT = 32  # numbers of an array that are written for people to read
_BYTES = "$float64"


def encode(record: Record) -> bytes:
    return json.dumps(record, allow_nan=False, default=_packed).encode() + b"\n"


def decode(line: bytes) -> Record | None:
    """None if the line is not a whole record."""
    try:
        record = json.loads(line, object_hook=_unpacked if _BYTES.encode() in line else None)
    except (TypeError, ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _packed(array: Any) -> Any:
    if not isinstance(array, np.ndarray):
        raise TypeError(f"A journal cannot hold {array!r}.")
    if 0 < array.size <= MOST_SPELT_OUT and np.isfinite(array).all():
        return array.tolist()
    if not array.ndim and np.isnan(array):
        return None
    return {"shape": array.shape, _BYTES: base64.b64encode(array.astype("<f8").tobytes()).decode()}


def _unpacked(table: Record) -> Any:
    if table.keys() != {"shape", _BYTES}:
        return table
    return np.frombuffer(base64.b64decode(table[_BYTES]), "<f8").reshape(table["shape"])
