"""Tell prices from returns, align series on their common dates, and difference the prices."""

import numpy as np
import pandas as pd

from eccc_jax.data.labels import row_name
from eccc_jax.data.symptoms import autocorrelation, is_counter
from eccc_jax.exceptions import DataError
from eccc_jax.messages import Advice, Message, Option


def is_regressor(column: pd.Series) -> bool:
    """Whether a column is a dummy or a trend, which is never a price."""
    values = column.dropna().to_numpy()
    return bool(np.isin(values, (0, 1)).all()) or is_counter(values)


_PRICES, _NOT_PRICES = Option("prices", True), Option("prices", False)


def find_prices(table: pd.DataFrame, quoted: list[str], notes: list[str]) -> list[str]:
    """The columns of one file that hold prices. `quoted` are those that a vendor calls prices."""
    kinds = {
        name: "prices" if name in quoted else _kind(column.dropna())
        for name, column in table.items()
        if not is_regressor(column)
    }
    prices = [name for name, kind in kinds.items() if kind == "prices"]
    if "returns" in kinds.values():
        if levels := [name for name in prices if name not in quoted]:
            notes.append(
                Message(
                    f"The table holds returns, so {', '.join(map(repr, levels))} stayed unchanged "
                    "despite looking like a level. If it is a price, give ",
                    Option("prices", levels),
                    "; ",
                    _NOT_PRICES,
                    " confirms that it is not.",
                )
            )
        return quoted
    for name, kind in kinds.items():
        if kind is None:
            raise DataError(
                f"Column {name!r} may hold prices or returns: it neither drifts like a price nor "
                "changes sign like a return. Give ",
                _PRICES,
                " or ",
                _NOT_PRICES,
                ".",
            )
    if not quoted and prices:
        notes.append(
            Message(
                "The values look like prices, and were turned into 100 x log differences. ",
                _PRICES,
                " confirms this, and ",
                _NOT_PRICES,
                " keeps them as they are.",
            )
        )
    return prices


def to_returns(table: pd.DataFrame, prices: list[str], notes: list[str]) -> pd.DataFrame:
    """Keep the rows that every series has, then take 100 x log differences of the prices."""
    gaps = table.isna()
    kept = table[~gaps.any(axis=1)]
    if len(kept) <= bool(prices):
        counts = ", ".join(f"{name!r} has {n:,}" for name, n in table.count()[:10].items())
        raise DataError(
            f"Too few rows have a value for every series: of {len(table):,} rows, {counts}. "
            "Choose series whose dates overlap, with ",
            Advice.COLUMNS,
            ".",
        )
    if len(kept) < len(table):
        notes.append(_dropped(gaps, prices))
    if not prices:
        return kept
    for name in prices:
        if (wrong := kept[name].to_numpy() <= 0).any():
            raise DataError(
                f"Column {name!r} is {kept[name].iloc[wrong.argmax()]:g} "
                f"{row_name(kept.index, wrong.argmax())}, and a price must be positive. Empty that "
                "cell if the price is missing, or give ",
                _NOT_PRICES,
                " if these are returns.",
            )
    returns = kept.copy()
    returns[prices] = 100 * np.log(kept[prices]).diff()
    return returns.iloc[1:]


def _kind(column: pd.Series) -> str | None:
    """Ranks and medians keep one wrong value from changing the verdict."""
    moves = column[column != 0]
    if len(moves) < 2:
        return "returns" if (moves < 0).any() else None
    negative = (moves < 0).mean()
    memory = autocorrelation(column.rank().to_numpy())
    if negative > 0.1:
        return "returns" if memory < 0.9 else None
    level = moves.median()
    could_be_gross_return = 0.9 < level < 1.1 or 90 < level < 110
    creeps = moves.diff().abs().median() < 0.1 * level
    if (len(column) >= 20 and memory > 0.5) or (creeps and not could_be_gross_return):
        return "prices"
    return "returns" if negative and not creeps else None


def _dropped(gaps: pd.DataFrame, prices: list[str]) -> str:
    lost = gaps.any(axis=1).to_numpy()
    unit = "dates" if isinstance(gaps.index, pd.DatetimeIndex) else "rows"
    counts = gaps.sum().sort_values(ascending=False, kind="stable")
    causes = ", ".join(f"{name!r} lacks {n:,}" for name, n in counts[counts > 0][:5].items())
    effects = []
    if prices:
        effects.append("Prices were aligned first, so their returns span the gaps.")
    if len(prices) < gaps.shape[1]:
        effects.append("Returns given for those rows are lost; read prices to keep their moves.")
    return (
        f"Dropped {lost.sum():,} of {len(gaps):,} {unit} for missing values, the first "
        f"{row_name(gaps.index, lost.argmax())}: {causes}. {' '.join(effects)}"
    )
