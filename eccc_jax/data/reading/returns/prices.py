"""Tell prices from returns, difference the prices, and compare the units of what results."""

import numpy as np
import pandas as pd

from eccc_jax import limits
from eccc_jax.data.diagnostics import autocorrelation, is_counter
from eccc_jax.data.labels import row_name
from eccc_jax.data.reading.notes import listed, note
from eccc_jax.data.reading.request import Request, among
from eccc_jax.data.reading.returns.join import Joined, common_rows, own_rows
from eccc_jax.data.reading.series.heuristics import LEAST_ROWS, has_small_steps, is_dummy
from eccc_jax.exceptions import DataError
from eccc_jax.messages import Advice, Message, Option


def make_returns(joined: Joined, request: Request) -> pd.DataFrame:
    """Choose the rows to keep, and replace prices with returns."""
    read = list(joined.table)
    if request.prices is None:
        prices = _find_prices(joined)
    elif isinstance(request.prices, list):
        prices = among("prices", request.prices, read)
    else:
        prices = _possible_prices(joined.table) if request.prices else []
    converted = among("to_percent", request.to_percent, read)
    if twice := [name for name in converted if name in prices]:
        raise DataError(
            f"Column {twice[0]!r} holds prices, whose returns are in percent already. Take it out "
            "of ",
            Option("to_percent"),
            ".",
        )
    rows = own_rows if request.keeps_gaps else common_rows
    returns = _differenced(rows(joined, request, prices), prices, request.keeps_gaps)
    _check_observed(returns)
    returns[converted] *= 100
    _note_units(returns, joined, prices, converted)
    if request.columns is None:
        _note_duplicates(returns, joined, prices)
    return returns


def _possible_prices(table: pd.DataFrame) -> list[str]:
    """List all columns but dummies and trends."""
    columns = {name: column.dropna().to_numpy() for name, column in table.items()}
    return [name for name, x in columns.items() if not (is_dummy(x) or is_counter(x))]


def _find_prices(joined: Joined) -> list[str]:
    """List the columns that hold prices. In a file with returns, only a quote's price counts."""
    table, quoted = joined.table, joined.quoted
    possible = _possible_prices(table)
    kinds = {n: "prices" if n in quoted else _kind(table[n].dropna()) for n in possible}
    prices, levels, unclear = [], [], []
    for names in joined.files:
        drifting = [name for name in names if kinds.get(name) == "prices" and name not in quoted]
        if any(kinds.get(name) == "returns" for name in names):
            levels += drifting
        else:
            prices += drifting
            unclear += [name for name in names if kinds.get(name, "") is None]

    def option(*chosen: str) -> Option:
        """Return the `prices` option that differences just these and the quoted prices."""
        names = [name for name in table if name in chosen or name in quoted]
        return Option("prices", bool(names) if names in ([], possible) else names)

    if unclear:
        clear = [name for name in table if name not in unclear]
        raise DataError(
            f"Column {unclear[0]!r} may hold prices or returns: it neither drifts like a price nor "
            "changes sign like a return. Give ",
            option(*prices, *unclear),
            " for prices or ",
            option(*prices),
            " for returns. If it is neither, such as a volume, leave it out with ",
            Option("columns", clear) if clear else Advice.COLUMNS,
            ".",
        )
    if prices:
        note(
            f"The values of {listed(prices)} look like prices, and were turned into 100 x log "
            "differences. ",
            option(*prices),
            " confirms this, and ",
            option(),
            " keeps them as they are.",
        )
    if jumpy := [name for name in prices if not has_small_steps(table[name].to_numpy())]:
        note(
            f"In most rows {listed(jumpy)} changes by over 15%, more like a volume than a "
            "price. Leave out what is not a price with ",
            Advice.COLUMNS,
            ".",
        )
    if levels:
        note(
            f"The table holds returns, so {listed(levels)} stayed unchanged despite looking "
            "like a level. If it is a price, give ",
            option(*prices, *levels),
            "; ",
            option(*prices),
            " confirms that it is not.",
        )
    return [name for name in table if name in prices or (name in quoted and name in possible)]


def _differenced(table: pd.DataFrame, prices: list[str], keeps_gaps: bool) -> pd.DataFrame:
    """Replace each price with 100 x its log difference from the last price of its series."""
    if not prices:
        return table.copy()
    if (wrong := np.argwhere(table[prices].to_numpy() <= 0)).size:
        row, column = wrong[0]  # Report the earliest, so that stopping before it is enough.
        raise _not_positive(table[prices[column]], int(row))
    returns = table.copy()
    logs = np.log(table[prices])
    returns[prices] = 100 * (logs - logs.ffill().shift())
    return (returns.dropna(how="all") if keeps_gaps else returns.iloc[1:]).copy()


def _check_observed(returns: pd.DataFrame) -> None:
    """Refuse a table without any return, and note the series that have none."""
    if returns.empty:
        raise DataError("No series has a return in this period. Read a longer one.")
    if empty := [name for name, count in returns.count().items() if not count]:
        remedy = Message("Leave them out with ", Option("exclude", empty), ".")
        note(f"There is no return in this period for {listed(empty)}. ", remedy)


def _note_units(
    returns: pd.DataFrame, joined: Joined, prices: list[str], converted: list[str]
) -> None:
    """Note returns that seem to be in decimals, beside percent from prices or from another file."""
    spread = returns[_possible_prices(returns)].std()
    # A day's standard deviation is seldom above 0.1 in decimals, or below it in percent.
    dated = isinstance(returns.index, pd.DatetimeIndex) and len(returns) > 1
    days = np.median(np.diff(returns.index) / pd.Timedelta(days=1)) if dated else 1
    limit = min(0.1 * np.sqrt(days), 0.25)
    known = [name for name in spread.index if name in prices + converted]
    percent = [name for name in spread.index if name in known or spread[name] > 2 * limit]
    small = []
    for names in joined.files:
        if known or any(name not in names for name in percent):
            given = [name for name in names if name in spread.index and name not in known]
            narrow = [name for name in given if spread[name] < limit]
            small += [name for name in narrow if _kind(returns[name].dropna()) == "returns"]
    if small:
        largest = spread[percent].idxmax()
        note(
            f"The units seem to differ: {listed(small)} in decimals (standard deviation "
            f"{spread[small[0]]:.2g}), and {largest!r} in percent ({spread[largest]:.2g}). "
            "This can change a verdict on spillovers. If they are decimals, multiply them by "
            "100 with ",
            Option("to_percent", converted + small),
            ".",
        )


def _note_duplicates(returns: pd.DataFrame, joined: Joined, prices: list[str]) -> None:
    """Note prices of one file that move as one, as the bid and the ask of an asset do."""
    for series in joined.files:
        names = [name for name in series if name in prices]
        if not 1 < len(names) <= limits.SERIES or len(returns) < LEAST_ROWS:
            continue
        if (pairs := np.argwhere(np.triu(returns[names].tail(1000).corr() > 0.999, 1))).size:
            duplicates = [names[i] for i in np.unique(pairs)]
            kept = [name for name in returns if name not in [names[i] for i in pairs[:, 1]]]
            note(
                f"{listed(duplicates)} move as one. If they describe one asset, keep one, as with ",
                Option("columns", kept),
                ".",
            )


def _not_positive(prices: pd.Series, row: int) -> DataError:
    dated = isinstance(prices.index, pd.DatetimeIndex)
    eve = prices.index[row].normalize() - pd.Timedelta(days=1) if dated else None
    cut = Message(", stop before it with ", Option("end", f"{eve:%F}")) if eve and row > 1 else ""
    return DataError(
        f"Column {prices.name!r} is {prices.iloc[row]:g} {row_name(prices.index, row)}, and a "
        "price must be positive. Empty that cell if the price is missing",
        cut,
        ", or leave the column out with ",
        Advice.COLUMNS,
        ". If these are returns, give ",
        Option("prices", False),
        ".",
    )


def _kind(column: pd.Series) -> str | None:
    """Classify a column as "prices" or "returns", or return None if that is unclear.

    Ranks and medians keep one wrong value from changing the verdict.
    """
    moves = column[column != 0]
    if len(moves) < 2:
        return "returns" if (moves < 0).any() else None
    negative = (moves < 0).mean()
    rho = autocorrelation(column.rank().to_numpy())
    if negative > 0.1:
        return "returns" if rho < 0.9 else None
    level = moves.median()
    could_be_gross_return = 0.9 < level < 1.1 or 90 < level < 110
    slow = has_small_steps(moves.to_numpy(), 0.1)
    if (len(column) >= 20 and rho > 0.5) or (slow and not could_be_gross_return):
        return "prices"
    return "returns" if negative and not slow else None
