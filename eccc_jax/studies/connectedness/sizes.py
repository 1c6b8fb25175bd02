"""The work and memory of a request, which are checked before any VAR is estimated."""

from bisect import bisect_left
from typing import NamedTuple

from eccc_jax import limits
from eccc_jax.exceptions import ModelError
from eccc_jax.messages import Message, Option

LONGEST_HORIZON = 10_000
MOST_BANDS = 1_000
MOST_COEFFICIENTS = 2_000
"""A TVP-VAR may have this many in all its equations."""
MOST_WORK = 2 * 10**12
"""The limit on the arithmetic operations of one call."""


class Size(NamedTuple):
    """All that sets the cost of a request, but for its horizon."""

    rows: int
    series: int
    lags: int
    dates: int
    """The number of VARs."""
    window: int | None
    """The observations of each VAR, or None for a TVP-VAR."""
    bands: int
    """The number of bands, or 0 without a split by frequency."""

    def check(self, horizon: int) -> None:
        """Refuse a request that is too large, with the remedies that would make it smaller."""
        n, lags = self.series, self.lags
        fewer = Message("Use fewer series", *((" or ", Option("lags")) if lags > 1 else ()))
        if self.window is None and (count := n * (1 + n * lags)) > MOST_COEFFICIENTS:
            raise ModelError(
                f"A TVP-VAR({lags}) of {n} series has {count:,} coefficients, and the limit is "
                f"{MOST_COEFFICIENTS:,}. ",
                fewer,
                ".",
            )
        # Each array is held a few times over while it is worked on.
        values = 3 * self.rows * n * (lags + 1)
        limits.check_size("The lagged values", values, "Use fewer observations, series or lags.")
        values = 3 * self.dates * (self.bands + 1) * n * n
        remedy = f"Use fewer dates{', bands' if self.bands else ''} or series."
        limits.check_size(f"The tables of {self.dates:,} dates", values, remedy)
        if horizon <= (longest := self.longest_horizon()):
            return
        if not self.bands and longest:
            fewer = Message(fewer, ", ", Option("horizon", longest), " or less")
        elif longest:  # The bands may need a longer horizon than is left.
            fewer = Message(fewer, ", wider ", Option("bands"), f" and a horizon up to {longest:,}")
        limits.check_size("One spectrum", self._spectrum(horizon), f"{fewer}.")
        raise ModelError(
            f"The shares of {n} series on {self.dates:,} dates, from a VAR({lags}) at a horizon of "
            f"{horizon:,}, would take about {self._work(horizon):.1e} operations, and the limit is "
            f"{MOST_WORK:.0e}. ",
            fewer,
            ", or fewer dates, such as weekly ones.",
        )

    def longest_horizon(self) -> int:
        """Return the longest horizon within the limits, or 0 if there is none."""

        def is_too_long(horizon: int) -> bool:
            too_large = 8 * self._spectrum(horizon) > limits.ARRAY_BYTES
            return too_large or self._work(horizon) > MOST_WORK

        return bisect_left(range(1, LONGEST_HORIZON + 1), True, key=is_too_long)

    def _spectrum(self, horizon: int) -> int:
        return 5 * horizon * self.series**2 if self.bands else 0

    def _work(self, horizon: int) -> int:
        """Count operations, with a pass through memory or a call of NumPy at its like in them."""
        n, past = self.series, self.series * self.lags
        if self.window is None:
            estimate = 2 * (n * (1 + past)) ** 2 * (n + 40) + 10**6
        else:
            estimate = 4 * self.window * (past + n + 1) * (past + n + 30)
        roots = 40 * past**3
        step = n * past * (2 * n + 30) + 1_000
        if self.bands:
            step += n * n * (400 + 5 * self.bands)
        return self.dates * (estimate + roots + horizon * step)
