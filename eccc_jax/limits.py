"""A request past these sizes is refused before any work starts, and a long one is warned of."""

from eccc_jax.exceptions import ModelError, warn

FILE_BYTES = 256 * 2**20
"""A data file may be this large, both before and after it is unzipped."""

SERIES = 100
WIDE_SERIES = 1_000
WIDE_VALUES = 20_000_000
"""A composite fit may have this many series, and this many series times observations."""
SIMULATION_WORK = 2 * 10**12
"""The most operations with which its forecast may simulate risks."""
LENGTH = 200_000
"""A sample may have this many observations, and a forecast or response this many periods."""
LAGS = 30
"""The longest lag of the mean, and of the ARCH and GARCH terms."""

SAMPLED_PARAMETERS = 600
TEMPERED_PARAMETERS = 300
"""A model may have the first number of free parameters under Hamiltonian Monte Carlo, and the
second under the samplers that warm up by tempering."""
ITERATIONS = 10**9
"""A run may be asked for this many iterations, in all of its chains together."""
FITTED_PARAMETERS = 1_000
"""One joint optimisation may have this many free parameters."""

NETWORK_LENGTH = 50_000
NETWORK_WORK = 50_000_000
"""The most observations times links, so that 100 series may have 5,050 observations."""
NETWORK_BREAKS = 30
"""The user may give this many break dates for each series."""

BACKTEST_FITS = 20_000
BOOTSTRAP_SAMPLES = 100_000
COMPARED_MODELS = 1_000

LONG_SECONDS = 300
"""Work that should take longer than this on two cores says so before it starts."""
MOST_SECONDS = 86_400
"""One computation that should take longer than this on two cores is refused."""

ARRAY_BYTES = 2 * 2**30
"""The size of any one array that a call keeps or returns: draws, paths, log likelihoods."""


def check_size(what: str, values: int, remedy: str) -> None:
    """Refuse an array of this many float64 values if it is past the limit."""
    if 8 * values > ARRAY_BYTES:
        raise ModelError(
            f"{what} would take {8 * values / 2**30:,.1f} GB, and the limit is "
            f"{ARRAY_BYTES / 2**30:g} GB. {remedy}"
        )


def check_time(what: str, seconds: float, remedy: str) -> None:
    """Refuse a computation that would take over a day, and warn of one that is merely long."""
    if seconds > MOST_SECONDS:
        raise ModelError(f"{what}: {_roughly(seconds)}, and the limit is a day. {remedy}")
    warn_if_slow(what, seconds, remedy)


def warn_if_slow(what: str, seconds: float, remedy: str, basis: str = "on two cores") -> bool:
    """Say how long some work should take, if that is long, and return whether it is."""
    if seconds > LONG_SECONDS:
        warn(f"{what}: {_roughly(seconds, basis)}. {remedy}", UserWarning)
    return seconds > LONG_SECONDS


def _roughly(seconds: float, basis: str = "on two cores") -> str:
    wait = f"{seconds / 3600:,.0f} hours" if seconds > 7200 else f"{seconds / 60:.0f} minutes"
    return f"roughly {wait} {basis}"
