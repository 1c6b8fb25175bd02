"""From options to data, to a saved result, and to a cluster."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import pandas as pd

from eccc_jax.cli.arguments import flag
from eccc_jax.data.dates import period
from eccc_jax.data.reading.read import read_returns
from eccc_jax.datasets import ecb_returns
from eccc_jax.exceptions import DataError, ModelError
from eccc_jax.storage.archive import HDF5_SIGNATURE


def given(options: Namespace, *sections: str) -> dict[str, Any]:
    """The options of these sections that the user gave."""
    names = [name for section in sections for name in getattr(options, f"{section}_options", ())]
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def refuse(unwanted: dict[str, Any], reason: str) -> None:
    """An option that would have no effect is a mistake."""
    if unwanted:
        raise ModelError(f"Leave out {', '.join(map(flag, unwanted))}: {reason}.")


def is_saved(options: Namespace) -> bool:
    """Whether the first file is a saved result, and not a table."""
    if not options.files:
        return False
    path = Path(options.files[0])
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE or path.suffix == ".nc"
    return path.suffix == ".nc"


def read_data(options: Namespace, files: Sequence[str]) -> pd.DataFrame:
    if bool(files) == bool(options.ecb):
        raise ModelError(
            "Name the data: either files, ahead of the options, or bundled currencies, as with "
            "--ecb GBP USD."
        )
    if options.ecb:
        refuse(given(options, "file"), "--ecb reads no file")
        return ecb_returns(options.ecb, options.start, options.end)
    if options.price_columns and options.prices is not None:
        raise ModelError("Give --price-columns without --prices or --no-prices.")
    table = read_table(options, files, options.columns, options.price_columns or options.prices)
    return _between(table, options.start, options.end)


def read_table(options: Namespace, files: Sequence[str], columns: Any, prices: Any) -> pd.DataFrame:
    return read_returns(
        files,
        columns,
        prices,
        dayfirst=options.dayfirst,
        decimal=options.decimal,
        encoding=options.encoding,
        sheet=options.sheet,
        date_column=options.date_column,
    )


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """The executor of the Dask scheduler at this address, if there is an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask: pip install 'eccc-jax[dask]'.") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(
            f"No Dask scheduler answers at {address}: {error}. Check --scheduler."
        ) from None
    with client:
        yield client.get_executor()


def _between(table: pd.DataFrame, start: str | None, end: str | None) -> pd.DataFrame:
    if start is None and end is None:
        return table
    if not isinstance(table.index, pd.DatetimeIndex):
        raise DataError("--start and --end need dates, and the data has none.")
    first = None if start is None else period("start", start).start_time
    last = None if end is None else period("end", end).end_time
    days = table.index.tz_localize(None).normalize()
    chosen = table.iloc[days.slice_indexer(first, last and last.floor("D"))]
    if chosen.empty:
        raise DataError(
            f"No rows lie between --start and --end: the data runs from {days[0]:%F} to "
            f"{days[-1]:%F}."
        )
    return chosen
