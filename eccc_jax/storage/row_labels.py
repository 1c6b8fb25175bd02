"""Conversion of a pandas index to plain values and arrays, and back."""

import contextlib
import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from eccc_jax.exceptions import DataError


def describe_index(index: pd.Index) -> dict[str, Any]:
    return {"names": list(index.names)} | _describe(index)


def build_index(described: dict[str, Any]) -> pd.Index:
    return _build(described).set_names(described["names"])


def index_variants(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the table, and then copies with the index types that other pandas versions use."""
    yield table
    index = table.index
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        for unit in ("ns", "us", "ms", "s"):
            with contextlib.suppress(ValueError):  # Nanoseconds do not reach far back.
                if ((other := index.as_unit(unit)) == index).all():
                    yield table.set_axis(other)
    elif isinstance(index.dtype, pd.StringDtype):
        yield table.set_axis(index.astype(object))
    elif index.inferred_type == "string":
        yield table.set_axis(index.astype("str"))


def _describe(index: pd.Index) -> dict[str, Any]:
    match index:
        case pd.MultiIndex():
            return {"levels": [index.get_level_values(k) for k in range(index.nlevels)]}
        case pd.RangeIndex():
            return {"range": [index.start, index.stop, index.step]}
        case pd.CategoricalIndex():
            return {"categories": index.categories, "codes": index.codes, "ordered": index.ordered}
        case pd.IntervalIndex():
            return {"left": index.left, "right": index.right, "closed": index.closed}
        case pd.PeriodIndex():
            return {"periods": index.asi8, "dtype": str(index.dtype)}
        case pd.DatetimeIndex() | pd.TimedeltaIndex():
            zone = _describe_zone(getattr(index, "tz", None))
            dtype = f"{index.dtype.kind}8[{index.unit}]"
            return {"ticks": index.asi8, "dtype": dtype, "zone": zone, "freq": index.freqstr}
    numbers = isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf"
    labels = index.to_numpy() if numbers else [None if x is pd.NA else x for x in index]
    return {"labels": labels, "dtype": str(index.dtype)}


def _build(described: dict[str, Any]) -> pd.Index:
    match described:
        case {"levels": levels}:
            return pd.MultiIndex.from_arrays(levels)
        case {"range": limits}:
            return pd.RangeIndex(*limits)
        case {"categories": categories, "codes": codes, "ordered": ordered}:
            return pd.CategoricalIndex(pd.Categorical.from_codes(codes, categories, ordered))
        case {"left": left, "right": right, "closed": closed}:
            return pd.IntervalIndex.from_arrays(left, right, closed)
        case {"periods": ordinals, "dtype": dtype}:
            return pd.Index(pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(dtype)))
        case {"ticks": ticks, "dtype": dtype, "zone": zone, "freq": freq}:
            index = pd.Index(ticks.view(dtype))
            if zone is not None:
                tz = zone if isinstance(zone, str) else datetime.timezone(zone)
                index = index.tz_localize("UTC").tz_convert(tz)
            with contextlib.suppress(ValueError):  # The holidays of a custom calendar are not kept.
                index.freq = freq
            return index
    return pd.Index(described["labels"], dtype=described["dtype"], tupleize_cols=False)


def _describe_zone(zone: Any) -> str | datetime.timedelta | None:
    """Return a time zone's name, whichever library it comes from, or else its fixed offset."""
    if zone is None:
        return None
    if file := getattr(zone, "_filename", None):
        return "dateutil/" + file.rpartition("zoneinfo/")[2]
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if (offset := zone.utcoffset(None)) is None:
        raise DataError(
            f"The time zone {zone!r} has no name, so it cannot be saved. Convert the dates to a "
            "named one, as with data.tz_convert('Europe/London')."
        )
    return offset
