"""Join the series of all subtables on their dates, and give them their names."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.data.dates import is_daily, trading_dates
from eccc_jax.data.reading.cells import check_shape
from eccc_jax.data.reading.names import find_name
from eccc_jax.data.reading.notes import about
from eccc_jax.data.reading.request import Names, Request, among, name_list
from eccc_jax.data.reading.series.choice import Found
from eccc_jax.exceptions import DataError, suggest
from eccc_jax.messages import Option, in_quotes


class Joined(NamedTuple):
    """This holds the series that were read from all files."""

    table: pd.DataFrame
    """The table has all series, on the union of their dates."""
    quoted: list[str]
    """These series are known to be prices or ranges."""
    files: list[list[str]]
    """Each list names the series of one file."""


def join(found: list[tuple[Path, Found]], request: Request) -> Joined:
    """Join the series of all subtables on their dates.

    A name that several subtables use is qualified by, or replaced with, that of its subtable.
    """
    wanted = request.columns
    uses = Counter(name for _, subtable in found for name in subtable.series)
    if missing := [name for name in wanted or [] if name not in uses]:
        files = ", ".join(dict.fromkeys(path.name for path, _ in found))
        offered = [name for _, subtable in found for name in subtable.offered]
        raise DataError(
            f"There is no column {missing[0]!r} in {files}. {suggest(missing[0], offered)}"
        )
    found = [(path, subtable) for path, subtable in found if subtable.series.shape[1]]
    series, quoted = {}, []
    by_file: dict[Path, list[str]] = {}
    for path, subtable in found:
        if len(found) > 1 and not isinstance(subtable.series.index, pd.DatetimeIndex):
            raise DataError(f"{path}: It has no dates, so it cannot be joined to other files.")
        for name, column in subtable.series.items():
            label = name
            if uses[name] > 1:
                label = subtable.name + (f" {name}" if subtable.series.shape[1] > 1 else "")
            if label in series:
                raise DataError(f"Two files give a series named {label!r}. Rename one of them.")
            series[label] = column
            by_file.setdefault(path, []).append(label)
            if name in subtable.quoted:
                quoted.append(label)
    check_shape(len(np.unique(np.concatenate([p.series.index for _, p in found]))), len(series))
    labels = sorted(series, key=lambda x: wanted.index(series[x].name)) if wanted else list(series)
    labels = _not_excluded({label: str(series[label].name) for label in labels}, request.exclude)
    table = pd.concat(_by_day({label: series[label] for label in labels}), axis=1, sort=True)
    groups = [[label for label in names if label in table] for names in by_file.values()]
    return Joined(table, [label for label in quoted if label in table], groups)


def _by_day(series: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Give trading dates to daily series that share a table, each at its own time of day."""
    timed = {
        n: x.dropna() for n, x in series.items() if not getattr(x.index, "is_normalized", True)
    }
    if all(is_daily(x.index) for x in timed.values()):
        for name, x in timed.items():
            with about(f"Column {name!r}"):
                series[name] = x.set_axis(trading_dates(x.index, utc=True))
    return series


def _not_excluded(columns: dict[str, str], exclude: list[str]) -> list[str]:
    """List the series that remain. `columns` maps each to its name in its own file."""
    known = list(dict.fromkeys([*columns, *columns.values()]))
    gone = [find_name(name, known) for name in exclude]
    if None in gone:
        name = exclude[gone.index(None)]
        unknown = f" names {name!r}, which is not among the series. {suggest(name, list(columns))}"
        raise DataError(Option("exclude"), unknown)
    if kept := [label for label, name in columns.items() if label not in gone and name not in gone]:
        return kept
    raise DataError(Option("exclude"), " leaves no series. Name fewer of them.")


def renamed(table: pd.DataFrame, names: Names | Mapping[str, str] | None) -> pd.DataFrame:
    """Give the series the names that the user chose."""
    if names is None:
        return table
    old = list(table)
    if isinstance(names, Mapping):
        known = among("names", list(map(str, names)), old)
        changes = dict(zip(known, map(str, names.values()), strict=True))
        new = [changes.get(name, name) for name in old]
    else:
        new = name_list("names", names)
    if len(new) != len(old) or len(set(new)) < len(new) or not all(map(str.strip, new)):
        raise DataError(
            Option("names"),
            f" must give each of the {len(old)} series, {in_quotes(old)}, a name of its own; got "
            f"{in_quotes(new)}.",
        )
    return table.set_axis(new, axis=1)
