"""From options to data, to a saved result, and to a cluster."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import pandas as pd

from eccc_jax.cli.arguments import flag
from eccc_jax.data.reading.read import read_returns
from eccc_jax.data.reading.request import Request
from eccc_jax.data.reading.volatilities import read_levels
from eccc_jax.datasets import ecb_returns
from eccc_jax.exceptions import ModelError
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
    if _is_bundled(options, files):
        return ecb_returns(options.ecb, options.start, options.end)
    if options.price_columns and options.prices is not None:
        raise ModelError("Give --price-columns without --prices or --no-prices.")
    return read_returns(
        files,
        options.columns,
        options.price_columns or options.prices,
        start=options.start,
        end=options.end,
        names=_new_names(options.names),
        to_percent=options.to_percent,
        **_spelling(options),
    )


def levels(options: Namespace) -> pd.DataFrame:
    """Range volatilities if the files are bars, and else their values as they stand.

    --no-prices keeps the closes of bars as they stand too. --ecb gives the bundled returns.
    """
    if _is_bundled(options, options.files):
        return ecb_returns(options.ecb, options.start, options.end)
    of_returns = ("prices", "price_columns", "to_percent")
    refuse({name: True for name in of_returns if getattr(options, name)}, "no returns are made")
    request = Request(
        options.files,
        options.columns,
        start=options.start,
        end=options.end,
        names=_new_names(options.names),
        **_spelling(options),
    )
    return read_levels(request, ranges=options.prices is None)


def read_table(options: Namespace, files: Sequence[str], columns: Any, prices: Any) -> pd.DataFrame:
    """A further table, which is spelt as the data is but has its own columns and dates."""
    return read_returns(files, columns, prices, **_spelling(options))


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


def _is_bundled(options: Namespace, files: Sequence[str]) -> bool:
    if bool(files) == bool(options.ecb):
        raise ModelError(
            "Name the data: either files, ahead of the options, or bundled currencies, as with "
            "--ecb GBP USD."
        )
    if options.ecb:
        refuse(given(options, "file"), "--ecb reads no file")
    return bool(options.ecb)


def _spelling(options: Namespace) -> dict[str, Any]:
    names = ("dayfirst", "decimal", "encoding", "sheet", "date_column")
    return {name: getattr(options, name) for name in names}


def _new_names(words: list[str] | None) -> list[str] | dict[str, str] | None:
    """A list in order, or pairs. An old name may itself hold the sign, as EURUSD=X does."""
    if words is None or not any("=" in word for word in words):
        return words
    if not all("=" in word for word in words):
        raise ModelError("Give --names either as one name for each series, or all as OLD=NEW.")
    return {old: new for old, _, new in (word.rpartition("=") for word in words)}
