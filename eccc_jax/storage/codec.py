"""Conversion of models, priors, tables and sampler states to JSON and numeric arrays, and back.

A JSON object has one key, which says what it holds. Reading builds only the kinds listed here
and in `schema`.
"""

import contextlib
import dataclasses
import datetime
import hashlib
import json
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from eccc_jax.exceptions import DataError, ModelError
from eccc_jax.model.blocks import PerEquation
from eccc_jax.model.parts.interface import Part
from eccc_jax.model.prior import Prior
from eccc_jax.model.specification import Specification
from eccc_jax.runtime.settings import own_settings
from eccc_jax.storage import schema

ARGUMENTS = {
    "AsymmetricLaplace": ("loc", "scale", "asymmetry"),
    "Beta": ("concentration1", "concentration0"),
    "Cauchy": ("loc", "scale"),
    "Chi2": ("df",),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "Gumbel": ("loc", "scale"),
    "HalfCauchy": ("scale",),
    "HalfNormal": ("scale",),
    "InverseGamma": ("concentration", "rate"),
    "Kumaraswamy": ("concentration1", "concentration0"),
    "LKJ": ("dimension", "concentration", "sample_method"),
    "Laplace": ("loc", "scale"),
    "LeftTruncatedDistribution": ("base_dist", "low"),
    "LogNormal": ("loc", "scale"),
    "LogUniform": ("low", "high"),
    "Logistic": ("loc", "scale"),
    "Normal": ("loc", "scale"),
    "Pareto": ("scale", "alpha"),
    "RightTruncatedDistribution": ("base_dist", "high"),
    "StudentT": ("df", "loc", "scale"),
    "TwoSidedTruncatedDistribution": ("base_dist", "low", "high"),
    "Uniform": ("low", "high"),
    "Weibull": ("scale", "concentration"),
}
"""The NumPyro distributions that a file can hold, by class name, with their arguments."""


def encode(value: Any) -> tuple[Any, dict[str, np.ndarray]]:
    """Return a tree for JSON, and the arrays to which it refers, named by their place in it."""
    arrays: dict[str, np.ndarray] = {}

    def visit(x: Any, place: tuple[str, ...]) -> Any:
        x = x.item() if isinstance(x, np.number | np.bool_) else x
        if x is None or isinstance(x, str | int) or (isinstance(x, float) and math.isfinite(x)):
            return x
        if isinstance(x, PerEquation):
            return visit(x.plain(), place)
        if isinstance(x, list):
            return [visit(item, (*place, str(k))) for k, item in enumerate(x)]
        if isinstance(x, np.ndarray) and x.dtype.kind in "biuf":
            if x.size > 1:
                arrays[".".join(place)] = x
            values = ".".join(place) if x.size > 1 else visit(x.ravel().tolist(), place)
            return {"array": {"dtype": x.dtype.name, "shape": list(x.shape), "values": values}}
        kind, content = _take_apart(x)
        if isinstance(content, dict):
            return {kind: {key: visit(item, (*place, key)) for key, item in content.items()}}
        return {kind: visit(content, place)}

    return visit(value, ()), arrays


def decode(tree: Any, array: Callable[[str], np.ndarray]) -> Any:
    """Rebuild the value that `encode` was given. `array` fetches an array by name."""
    if isinstance(tree, list):
        return [decode(item, array) for item in tree]
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    if isinstance(content, dict) and kind != "timestamp":
        content = {key: decode(item, array) for key, item in content.items()}
    else:
        content = decode(content, array)
    if kind == "array":
        values = array(name) if isinstance(name := content["values"], str) else name
        return np.asarray(values, content["dtype"]).reshape(content["shape"])
    if kind in schema.CLASSES:
        return schema.build(schema.CLASSES[kind], content)
    if kind not in _BUILDERS:
        raise schema.UnknownNameError(kind)
    return _BUILDERS[kind](content)


def fingerprint(value: Any) -> str:
    """Return a digest that equal values share, or raise an error if the value cannot be saved."""
    tree, arrays = encode(value)
    whole = json.loads(json.dumps(tree), parse_float=_whole_if_possible)
    digest = hashlib.sha256(json.dumps(whole).encode())
    for array in arrays.values():
        digest.update(array.tobytes())
    return digest.hexdigest()


def _whole_if_possible(text: str) -> float:
    return int(number) if (number := float(text)).is_integer() else number


def _take_apart(x: Any) -> tuple[str, Any]:
    """Return the stored name of a value's kind, and its content as simpler values."""
    kind = Specification if isinstance(x, Specification) else type(x)
    if stored := schema.NAMES.get(kind):
        names = x._fields if isinstance(x, tuple) else [f.name for f in dataclasses.fields(kind)]  # type: ignore[attr-defined]
        fields = ((name, getattr(x, name)) for name in names)
        omitted = schema.OMITTED_DEFAULTS
        return stored, {k: v for k, v in fields if v is not omitted.get((stored, k), ...)}
    match x:
        case dict():
            return "dict", x
        case tuple() if kind is tuple:
            return "tuple", list(x)
        case float():
            return "float", str(x)
        case pd.DataFrame():
            return "table", {"values": x.to_numpy(), "index": x.index, "columns": list(x.columns)}
        case pd.Index():
            return "index", describe_index(x)
        case pd.Timestamp():
            return "timestamp", pd.DatetimeIndex([x])
        case datetime.timedelta():
            return "timedelta", x.total_seconds()
        case datetime.date() | datetime.time() if kind.__name__ in _BUILDERS:
            return kind.__name__, x.isoformat()
    # A NumPyro distribution is recognised without importing NumPyro.
    if hasattr(x, "log_prob") and hasattr(x, "batch_shape"):
        return "distribution", _describe_distribution(x)
    if isinstance(x, Part | Prior):
        raise ModelError(f"{kind.__name__} is not a built-in part, so this model cannot be saved.")
    raise DataError(
        f"{x!r}, of type {kind.__name__}, cannot be saved. If it labels a row, label the rows with "
        "dates, periods, numbers or text."
    )


def _describe_distribution(dist: Any) -> dict[str, Any]:
    """Describe a distribution by its class name and arguments.

    The arguments keep their own precision, on which the last digits of the density depend.
    """
    from numpyro import distributions

    name = type(dist).__name__
    if name not in ARGUMENTS or type(dist) is not getattr(distributions, name):
        plain = [known for known in ARGUMENTS if "Truncated" not in known]
        raise ModelError(
            f"A prior of class {name} cannot be saved. Use one of {', '.join(plain)}, or a "
            "truncated form of one."
        )
    arrays = [leaf for leaf in jax.tree.leaves(dist) if isinstance(leaf, jax.Array)]
    return {
        "name": name,
        "arguments": {key: _plain(getattr(dist, key)) for key in ARGUMENTS[name]},
        "x64": any(x.dtype.itemsize == 8 for x in arrays),
    }


def _build_distribution(described: dict[str, Any]) -> Any:
    from numpyro import distributions

    name, given = described["name"], described["arguments"]
    with own_settings(), jax.enable_x64(described["x64"]):
        arguments = {key: _restored(given[key]) for key in ARGUMENTS[name]}
        return getattr(distributions, name)(**arguments)


def _plain(argument: Any) -> Any:
    if isinstance(argument, jax.Array):
        return argument.item() if argument.weak_type else {"jax": np.asarray(argument)}
    return np.asarray(argument) if isinstance(argument, np.generic) else argument


def _restored(argument: Any) -> Any:
    return jnp.asarray(argument["jax"]) if isinstance(argument, dict) else argument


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


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "date": datetime.date.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
    "dict": dict,
    "distribution": _build_distribution,
    "float": float,
    "index": build_index,
    "table": lambda table: pd.DataFrame(table["values"], table["index"], table["columns"]),
    "time": datetime.time.fromisoformat,
    "timedelta": lambda seconds: datetime.timedelta(seconds=seconds),
    "timestamp": lambda index: index[0],
    "tuple": tuple,
}
