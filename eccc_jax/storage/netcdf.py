"""A writer of groups of labelled arrays as netCDF.

xarray's own writer refuses periods and time zones, and locks through any Dask scheduler in use.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from eccc_jax.runtime import lazy_xarray as xr

_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
"""Control characters, and what UTF-8 cannot hold."""


def write_netcdf(
    file: BinaryIO, groups: Mapping[str, xr.Dataset], attributes: Mapping[str, Any]
) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(file, "w") as root:
        root.attrs.update(attributes)
        for name, dataset in groups.items():
            group = root.create_group(name)
            group.attrs.update(dataset.attrs)
            group.dimensions = dict(dataset.sizes)
            for key in (*dataset.coords, *dataset.data_vars):
                labels = dataset.indexes.get(key)
                values, notes = _values(dataset[key].data) if labels is None else _labels(labels)
                dtype = h5py.string_dtype() if values.dtype == object else values.dtype
                group.create_variable(key, dataset[key].dims, dtype, values).attrs.update(notes)


def _values(array: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    return (array.view("i1"), {"dtype": "bool"}) if array.dtype == bool else (array, {})


def _labels(index: pd.Index) -> tuple[np.ndarray, dict[str, str]]:
    """Encode an index as numbers, UTC times or text, and return it with its attributes."""
    if isinstance(index, pd.DatetimeIndex):
        units = f"{_UNITS[index.unit]} since 1970-01-01"
        return index.asi8, {"units": units, "calendar": "proleptic_gregorian"}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return index.to_numpy(), {}
    texts = [ascii(text) if _UNSAFE.search(text) else text for text in map(str, index)]
    return np.array(texts, dtype=object), {}
