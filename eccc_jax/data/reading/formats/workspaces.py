"""Read the tables in an R or MATLAB file. Only data is taken from it: nothing in it is run."""

import dataclasses
import io
import re
import zoneinfo
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd

from eccc_jax.data.reading.cells import check_bytes, check_shape
from eccc_jax.data.reading.formats.workbooks import chosen, only_table
from eccc_jax.data.reading.notes import note
from eccc_jax.exceptions import DataError
from eccc_jax.messages import Option, in_quotes

R_START = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n\0*[\2\3]\0|A\r?\n[23](\r?\n\d{6}){2}\r?\n")
# Version 4 has no signature, but a type, a shape, a flag and a name, in either byte order.
MATLAB_START = re.compile(
    rb"(?s)MATLAB .{119}(IM|MI)|"
    rb"([\0-4]\0{3}.{8}[\0\1]\0{3}.\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}.)\w"
)
_R_VECTORS = ("LGL", "INT", "REAL", "STR")


def read_r(content: bytes, wanted: list[str] | None) -> dict[str, pd.DataFrame]:
    """Read R's data frames, matrices, vectors, and series of the classes ts, zoo and xts."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    def capped(expand: Any) -> Any:
        def sequence(state: Any) -> Any:
            check_shape(int(state.value[0]), 1)  # 1:1e9 takes a few bytes in the file
            return expand(state)

        return sequence

    forms = {k: capped(f) if b"seq" in k else f for k, f in DEFAULT_ALTREP_MAP.items()}
    with catch_warnings():
        simplefilter("ignore", UserWarning)  # It warns about the file's extension.
        root = parse_data(content, altrep_constructor_dict=forms).object
        objects = _pairs(root) if root.info.type.name == "LIST" else {"": root}
        shown = [key for key in objects if not key.startswith(".")]  # R hides .Random.seed.
        frames = {name: frame for key in shown for name, frame in _frames(key, objects[key])}
    return _tables(frames, wanted)


def read_matlab(content: bytes, wanted: list[str] | None) -> dict[str, pd.DataFrame]:
    """Read MATLAB's matrices, vectors and cells of text, including those inside structures."""
    import scipy.io

    if content.startswith(b"MATLAB 7.3"):
        raise DataError(
            "MATLAB's format 7.3 is not read. Save it with save(..., '-v7'), or as CSV."
        )
    size = 0
    packed = content.startswith(b"MATLAB")  # Version 4 has no compression.
    for _, variable in scipy.io.matlab.varmats_from_mat(io.BytesIO(content)) if packed else []:
        with suppress(TypeError):  # An object, such as a datetime, has no shape.
            size += sum(8 * int(np.prod(shape)) for _, shape, _ in scipy.io.whosmat(variable))
    check_bytes(size)
    with catch_warnings():
        simplefilter("ignore", UserWarning)  # It warns about objects, which are left out.
        variables = scipy.io.loadmat(io.BytesIO(content), simplify_cells=True)
    arrays = dict(_arrays({k: x for k, x in variables.items() if not k.startswith("__")}))
    texts = [x for x in arrays.values() if x.dtype.kind in "OU" and x.ndim == 1]
    frames = {}
    for name, array in arrays.items():
        if array.ndim == 1:
            frames[name] = pd.DataFrame({name: array})
        elif array.dtype.kind in "biuf":
            labels = [x for x in texts if len(x) == array.shape[1]]
            frames[name] = pd.DataFrame(array, columns=labels[0] if len(labels) == 1 else None)
    return _tables(frames, wanted, bind=True)


def _arrays(variables: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            prefix = f"{name}." if len(variables) > 1 else ""
            yield from ((prefix + field, array) for field, array in _arrays(value))
        elif type(value) is np.ndarray and value.ndim in (1, 2) and value.dtype.kind in "biufOU":
            yield name, value
        elif type(value).__name__ == "MatlabOpaque":
            note(f"The object {name!r} was not read. If it holds the dates, save its datenum.")


def _tables(
    frames: dict[str, pd.DataFrame], wanted: list[str] | None, bind: bool = False
) -> dict[str, pd.DataFrame]:
    """Choose the tables to read. Vectors, or all arrays if `bind`, become columns of one table."""
    frames = {name: frame for name, frame in frames.items() if not frame.empty}
    if not frames:
        raise DataError(
            "It holds no data frame, matrix or vector. Save the numbers as a matrix, or as CSV."
        )
    frames = {name: frames[name] for name in chosen(list(frames), wanted)}
    if bind or all(frame.shape[1] == 1 for frame in frames.values()):
        rows = max(map(len, frames.values()))
        columns = {name: frame for name, frame in frames.items() if len(frame) == rows}
        if others := [n for n, frame in frames.items() if 10 <= len(frame) < rows]:
            remark = (
                f"Left out {in_quotes(others)}, with fewer rows than {in_quotes(list(columns))}. "
            )
            note(remark, Option("sheet", others[0]), " reads that alone.")
        several = sum(frame.shape[1] > 1 for frame in columns.values()) > 1
        named = [_named(frame, name if several else "") for name, frame in columns.items()]
        frames = {"": pd.concat(named, axis=1)}
    elif wanted is None:
        name = only_table({name: len(frame) for name, frame in frames.items()})
        frames = {name: frames[name]}
    for frame in frames.values():
        check_shape(*frame.shape)
    return frames


def _named(frame: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """Prefix a matrix's column names, numbering the unnamed, to tell it from other matrices.

    Without a prefix, or for a single column, an unnamed column gets the name "".
    """
    if not prefix or frame.shape[1] == 1:
        return frame.rename(columns=lambda label: "" if isinstance(label, int) else label)
    return frame.rename(columns=lambda x: f"{prefix} {x + 1 if isinstance(x, int) else x}")


def _frames(name: str, item: Any, labelled: bool = True) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield an R object as a table, or a list as several. If `labelled`, row labels come first."""
    kind, about = item.info.type.name, _pairs(item.attributes)
    names = list(map(str, _values(about["names"]))) if "names" in about else []
    labels = about.get("row.names")
    is_posixlt = kind == "VEC" and labels is None and "mday" in names
    if kind == "VEC" and labels is None and not is_posixlt:
        for key, element in zip(names, item.value, strict=False):
            yield from _frames(f"{name}${key}".lstrip("$"), element)
        return
    if is_posixlt:
        frame = pd.DataFrame({name: _column(item)})
    elif kind == "VEC":
        parts = []  # A column may itself be a matrix or a data frame.
        for key, element in zip(names, item.value, strict=True):
            if (part := dict(_frames(key, element, labelled=False)).get(key)) is None:
                note(f"Left out column {key!r}, which is a list. Save it as a plain vector.")
            else:
                parts.append(part)
        frame = pd.concat(parts, axis=1) if parts else pd.DataFrame()
    elif kind in _R_VECTORS and "dim" in about:
        shape = _values(about["dim"])
        if len(shape) != 2:
            return
        frame = pd.DataFrame(_values(item).reshape(shape, order="F"))
        labels, heads = about["dimnames"].value if "dimnames" in about else (None, None)
        frame.columns = _values(heads) if _is_text(heads) else [""] * shape[1]
    elif kind in _R_VECTORS:
        frame, labels = pd.DataFrame({name: _column(item)}), about.get("names")
    else:
        return
    if not labelled:
        about, labels = {}, None
    if "index" in about and "row.names" not in about:  # zoo and xts
        frame.insert(0, "date", _column(about["index"], about), allow_duplicates=True)
    elif "tsp" in about:
        first, last, _ = _values(about["tsp"])
        frame.insert(0, "time", np.linspace(first, last, len(frame)), allow_duplicates=True)
    elif _is_text(labels):
        frame.insert(0, "", _values(labels), allow_duplicates=True)
    yield name, frame


def _column(item: Any, owner: dict[str, Any] | None = None) -> Any:
    """Convert a vector according to its class, such as factor or Date.

    If it is the index of an xts series, that series' attributes, `owner`, may hold the time zone.
    """
    about = (owner or {}) | _pairs(item.attributes)
    zone = next((_values(about[key])[0] for key in ("tzone", ".indexTZ") if key in about), "")
    zone = str(zone) if zone and zone in zoneinfo.available_timezones() else None
    if item.info.type.name == "VEC":  # POSIXlt is a list of the clock's and the calendar's fields.
        second, minute, hour, day, month, year = map(_values, item.value[:6])
        fields = {"year": year + 1900, "month": month + 1, "day": day}
        clock = pd.to_timedelta(3600 * hour + 60 * minute + second, unit="s")
        times = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce") + clock)
        summer = _values(item.value[8]) > 0 if zone else "raise"
        return times.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    values = _values(item)
    classes = set(_values(about["class"])) if "class" in about else set()
    if "factor" in classes:
        codes = np.nan_to_num(values).astype(int) - 1
        return pd.Categorical.from_codes(codes, _values(about["levels"]))
    if "Date" in classes:
        return pd.to_datetime(values, unit="D")
    if not classes & {"POSIXct", "xts"}:
        return values
    return pd.to_datetime(values, unit="s", utc=True).tz_convert(zone or "UTC")


def _is_text(item: Any) -> bool:
    return item is not None and item.info.type.name == "STR"


def _values(item: Any) -> np.ndarray:
    """Return a vector's elements, whatever its class, with NaN or None for NA."""
    from rdata.conversion import convert

    values = convert(dataclasses.replace(item, attributes=None), default_encoding="utf-8")
    return np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else values


def _pairs(item: Any) -> dict[str, Any]:
    """Return the named elements of a linked list, such as a workspace or an object's attributes."""
    from rdata.conversion import convert

    pairs = {}
    while item is not None and item.info.type.name == "LIST":
        pairs[convert(item.tag, default_encoding="utf-8")], item = item.value
    return pairs
