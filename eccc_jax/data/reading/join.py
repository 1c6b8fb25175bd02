"""Read every part of every file, and join their series on the dates that all of them have."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.data.labels import label_text, row_name
from eccc_jax.data.reading.cells import check_shape, find_name
from eccc_jax.data.reading.files import read_tables
from eccc_jax.data.reading.parts import split_table
from eccc_jax.data.reading.request import Names, Request, about, listed, name_list
from eccc_jax.data.reading.series import Columns, Found
from eccc_jax.exceptions import DataError, DataWarning, suggest, warn
from eccc_jax.messages import Advice, Option


class Joined(NamedTuple):
    table: pd.DataFrame
    """All series, on the union of their dates."""
    quoted: list[str]
    files: dict[Path, list[str]]
    """The series of each file."""
    spans: dict[str, pd.Index]
    """The dates on which each series has a row, be it empty."""


def read_all(
    request: Request, read: Callable[[Columns, list[str]], Found], notes: list[str]
) -> Joined:
    """Join what `read` finds in each part."""
    found = []
    for path in request.paths:
        with about(path.name, notes, in_full=str(path)) as remarks:
            for sheet, table in read_tables(path, request, remarks).items():
                with about(sheet and f"Sheet {sheet!r}", remarks) as said:
                    parts = split_table(table, sheet or _stem(path), request, said)
                    series = [read(Columns(part, request), said) for part in parts]
                    if request.columns is None and all(x.series.empty for x in series):
                        raise DataError("It has no column of numbers besides dates and counters.")
                found += [(path, x) for x in series]
    for name in request.columns or []:
        if not any(name in x.series for _, x in found):
            raise DataError(
                f"There is no column {name!r} in {', '.join(p.name for p in request.paths)}. "
                f"{suggest(name, [label for _, x in found for label in x.offered])}"
            )
    return _join([(path, x) for path, x in found if x.series.shape[1]], request.columns)


def common_rows(
    joined: Joined, request: Request, notes: list[str], prices: list[str] | None = None
) -> pd.DataFrame:
    """The rows of the period that every series has. With `prices`, the one before it as well."""
    table = joined.table
    complete, wanted = table.notna().all(axis=1).to_numpy(), request.covers(table.index)
    if not wanted.any():
        raise DataError(
            "No rows lie between ",
            Option("start"),
            " and ",
            Option("end"),
            f": the data runs from {table.index[0]:%F} to {table.index[-1]:%F}.",
        )
    if prices and (earlier := np.flatnonzero(complete[: wanted.argmax()])).size:
        wanted[earlier[-1] : wanted.argmax()] = True
    table, complete = table[wanted], complete[wanted]
    if complete.sum() <= bool(prices):
        counts = ", ".join(f"{name!r} has {n:,}" for name, n in table.count()[:10].items())
        raise DataError(
            f"Too few rows have a value for every series: of {len(table):,} rows, {counts}. "
            "Choose series whose dates overlap, with ",
            Advice.COLUMNS,
            ".",
        )
    if not complete.all():
        notes.append(_dropped(table.isna(), joined.spans, prices))
    return table[complete]


def finished(
    table: pd.DataFrame, names: Names | Mapping[str, str] | None, notes: list[str]
) -> pd.DataFrame:
    """The table under its new names, once all that was noted has been said."""
    if names is not None:
        table = table.set_axis(_new_names(list(table), names), axis=1)
    for note in dict.fromkeys(notes):
        warn(note, DataWarning)
    return table if isinstance(table.index, pd.DatetimeIndex) else table.reset_index(drop=True)


def among(argument: str, given: Names, read: list[str]) -> list[str]:
    """The series that an argument names."""
    labels = {name: find_name(name, read) for name in name_list(argument, given)}
    for name, label in labels.items():
        if label is None:
            raise DataError(f"{argument} names {name!r}, which was not read. {suggest(name, read)}")
    return list(map(str, labels.values()))


def _stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix in (".gz", ".bz2", ".xz", ".zip") else path.stem


def _join(found: list[tuple[Path, Found]], wanted: list[str] | None) -> Joined:
    """A name that several parts use is qualified by, or replaced with, the name of the part."""
    read = [name for _, part in found for name in part.series]
    series, quoted, spans = {}, [], {}
    files: dict[Path, list[str]] = {}
    for path, part in found:
        if len(found) > 1 and not isinstance(part.series.index, pd.DatetimeIndex):
            raise DataError(f"{path}: It has no dates, so it cannot be joined to other files.")
        for name, column in part.series.items():
            label = name
            if read.count(name) > 1:
                label = part.name + (f" {name}" if part.series.shape[1] > 1 else "")
            if label in series:
                raise DataError(f"Two files give a series named {label!r}. Rename one of them.")
            series[label], spans[label] = (
                (wanted.index(name) if wanted else 0, column),
                column.index,
            )
            files.setdefault(path, []).append(label)
            if name in part.quoted:
                quoted.append(label)
    check_shape(len(np.unique(np.concatenate([p.series.index for _, p in found]))), len(series))
    ordered = sorted(series, key=lambda label: series[label][0])
    table = pd.concat({label: series[label][1] for label in ordered}, axis=1, sort=True)
    return Joined(table, quoted, files, spans)


def _dropped(gaps: pd.DataFrame, spans: dict[str, pd.Index], prices: list[str] | None) -> str:
    """Count the rows that were lost, and say why."""
    unit = "dates" if isinstance(gaps.index, pd.DatetimeIndex) else "rows"
    total = f"Dropped {gaps.any(axis=1).sum():,} of {len(gaps):,} {unit}"
    late = max(spans, key=lambda name: spans[name][0])
    early = min(spans, key=lambda name: spans[name][-1])
    before, after = gaps.index < spans[late][0], gaps.index > spans[early][-1]
    limits = [f"{late!r} starts on {label_text(spans[late][0])}"] if before.any() else []
    limits += [f"{early!r} ends on {label_text(spans[early][-1])}"] if after.any() else []
    outside = f"outside the common period ({', and '.join(limits)})"
    gaps = gaps[~before & ~after]
    lost = gaps.any(axis=1).to_numpy()
    if not lost.any():
        return f"{total}, which lie {outside}."
    if limits:
        total += f": {np.sum(before | after):,} {outside}, and {lost.sum():,}"
    counts = gaps.sum().sort_values(ascending=False, kind="stable")
    causes = ", ".join(f"{name!r} lacks {n:,}" for name, n in counts[counts > 0][:5].items())
    said = [
        f"{total} for missing values, the first {row_name(gaps.index, lost.argmax())}: {causes}."
    ]
    if prices:
        said.append("Prices were aligned first, so their returns span the gaps.")
    if prices is not None and len(prices) < gaps.shape[1]:
        said.append("Returns given for those rows are lost; read prices to keep their moves.")
    return " ".join(said)


def _new_names(old: list[str], names: Names | Mapping[str, str]) -> list[str]:
    if isinstance(names, Mapping):
        known = among("names", list(names), old) if names else []
        changes = dict(zip(known, map(str, names.values()), strict=True))
        new = [changes.get(name, name) for name in old]
    else:
        new = name_list("names", names)
    if len(new) != len(old) or len(set(new)) < len(new) or not all(map(str.strip, new)):
        raise DataError(
            Option("names"),
            f" must give each of the {len(old)} series, {listed(old)}, a name of its own; got "
            f"{listed(new)}.",
        )
    return new
