"""Connectedness of observed volatilities: whole, rolling or time-varying, and by frequency."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from eccc_jax import limits
from eccc_jax.data.check import Data
from eccc_jax.data.labels import label_text, row_name
from eccc_jax.exceptions import (
    DataWarning,
    ModelError,
    Notes,
    check_choice,
    check_count,
    check_flag,
    recording,
    warn,
)
from eccc_jax.messages import Message, Option
from eccc_jax.runtime.threads import single_threaded_blas
from eccc_jax.studies.connectedness import noise, tvp
from eccc_jax.studies.connectedness.bands import Bands, band_edges
from eccc_jax.studies.connectedness.checks import (
    LONGEST_HORIZON,
    Size,
    as_levels,
    sample_length,
    warn_of_levels,
)
from eccc_jax.studies.connectedness.result import Connectedness, Estimation, Shares, total_of
from eccc_jax.studies.connectedness.var import VARs, explosive_roots, fit_windows, shares

if TYPE_CHECKING:
    from eccc_jax.results.result import Result

_METHODS = {"generalised": "Generalised", "cholesky": "Cholesky"}
_MUCH_NOISE, _SOME_NOISE = 20, 15
"""A total from noise gets a warning at the first, or at the second if that is half of all."""


def connectedness(
    volatilities: "Data | Result",
    lags: int = 4,
    horizon: int = 10,
    *,
    window: int | None = None,
    method: str = "generalised",
    log: bool = False,
    bands: Sequence[float] | None = None,
    forgetting: Sequence[float] | None = None,
    training: int | None = None,
    look_ahead: bool = False,
) -> Connectedness:
    r"""Compute Diebold and Yilmaz's connectedness of volatilities.

    It fits a vector autoregression (VAR), and splits each series' forecast-error variance among the
    shocks of all.

    Parameters
    ----------
    volatilities : DataFrame, array or fitted result
        Volatilities, not returns, with a row for each date and a column for each series, such as
        `read_volatilities` gives. A posterior or an estimate stands for its `volatility()`.
    lags : int, default 4
        The lags of the VAR, which has a constant and is fitted by least squares.
    horizon : int, default 10
        The steps of the forecast: responses at lags 0 to `horizon` - 1 count.
    window : int, optional
        Roll a window of so many observations, the lags among them, one date at a time.
    method : {"generalised", "cholesky"}, default "generalised"
        How shocks are told apart. "generalised" does not depend on the order of the columns. With
        "cholesky", what series share on a date goes to the earlier column.
    log : bool, default False
        Whether the VAR takes the logarithms of the values, which tames their skew. Dates with a
        zero are then dropped, with a warning.
    bands : sequence of float, optional
        Split the shares by frequency, at pi / d for each d. Papers call the bands of `[5, 20]`
        1 to 5, 5 to 20 and over 20 days, though their cycles last twice as long, and use a
        `horizon` of 100. R counts one more step: its 100 is 101 here.
    forgetting : pair of float, optional
        Let the VAR vary over time, with these forgetting factors for its coefficients and for its
        errors' covariance, such as `(0.99, 0.96)`. It takes the place of a `window`.
    training : int, optional
        With `forgetting`, the first observations, which make the prior and get no result. The
        default is 100, or the lags and three for each coefficient of an equation if that is more.
    look_ahead : bool, default False
        With `forgetting`, subtract the whole sample's means in place of a time-varying constant,
        as R's ConnectednessApproach does. Later observations then change earlier results.

    Returns
    -------
    Connectedness
        The table of shares and its sums, by date if there is a `window` or `forgetting`. Its
        `noise_total` is the total that independent series would get.

    Notes
    -----
    With moving-average matrices :math:`\Psi_h`, error covariance :math:`\Sigma` and horizon
    :math:`H`, the generalised share of series :math:`j` in series :math:`i` is

    .. math::

        \theta_{ij} \propto \frac{1}{\Sigma_{jj}} \sum_{h=0}^{H-1} (\Psi_h \Sigma)_{ij}^2,

    and each row is scaled to 100. A band sums :math:`|(F(\omega) \Sigma)_{ij}|^2 / \Sigma_{jj}`
    over its frequencies :math:`\omega`, where :math:`F` is the Fourier transform of :math:`\Psi`.

    With the forgetting factors :math:`\kappa_1` and :math:`\kappa_2`, the forecast error
    :math:`e_t` gives :math:`\Sigma_t = \kappa_2 \Sigma_{t-1} + (1 - \kappa_2) e_t e_t'`. The
    coefficients' covariance is divided by :math:`\kappa_1`, and a Kalman step updates both it and
    them.

    References
    ----------
    Diebold and Yilmaz (2009, 2012); Pesaran and Shin (1998); Baruník and Křehlík (2018);
    Antonakakis, Chatziantoniou and Gabauer (2020).

    Examples
    --------
    >>> import eccc_jax as ej
    >>> sizes = ej.datasets.ecb_returns(["GBP", "USD", "JPY"], "2005", "2012").abs()
    >>> list(ej.connectedness(sizes, horizon=100, bands=[5, 20]).by_band.index)
    ['1-5', '5-20', 'over 20']
    >>> total = ej.connectedness(sizes, lags=1, forgetting=(0.99, 0.96)).total
    """
    lags = check_count("lags", lags, most=limits.LAGS)
    horizon = check_count("horizon", horizon, most=LONGEST_HORIZON)
    check_choice("method", method, _METHODS)
    log, look_ahead = check_flag("log", log), check_flag("look_ahead", look_ahead)
    _check_variation(window, forgetting, training, look_ahead)
    edges = None if bands is None else band_edges(bands)
    factors = None if forgetting is None else tvp.Forgetting.of(forgetting)
    volatility = getattr(volatilities, "volatility", None)
    fitted = callable(volatility)
    levels = volatility() if callable(volatility) else volatilities
    notes: Notes = []
    try:
        # On matrices this small, BLAS threads only wait for each other.
        with recording() as notes, single_threaded_blas():
            given = as_levels(levels, log)
            table = np.log(given) if log else given
            if factors is None:
                plan = _least_squares(table, lags, window)
            else:
                plan = _time_varying(table, lags, factors, training, look_ahead)
            dates, count = (1 if plan.dates is None else len(plan.dates)), len(edges or ())
            size = Size(len(table), table.shape[1], lags, dates, plan.window, count and count + 1)
            size.check(horizon)
            split = None if edges is None else Bands.of(edges, horizon, size.longest_horizon())
            decompose = partial(_shares, horizon=horizon, method=method, bands=split)
            values, roots = _decompose(plan, decompose)
            warn_of_levels(given, log, fitted)
            _warn_of_explosions(roots, plan, advise_log=not log and given.to_numpy().min() > 0)
            by_chance = _noise(plan, horizon, decompose, values.shape[1:])
            _warn_of_noise(total_of(values.mean(0).sum(0)), total_of(by_chance.sum(0)), plan, size)
    finally:
        for _, message in notes:
            warn(message, DataWarning)
    start, end = map(label_text, table.index[[0, -1]])
    note = (
        f"{_METHODS[method]} shares at a horizon of {horizon}, from a {plan.model}"
        f"{' in logarithms' if log else ''}; {plan.sample} observations, {start} to {end}."
    )
    warnings = [text for _, text in notes]
    view = getattr(volatilities, "view", None) if fitted else None
    reasons = view.failure_reasons() if view else []
    estimation = Estimation(list(table), plan.dates, roots > 0, note, warnings, reasons)
    names = enumerate(split.names if split else ())
    by_band = {name: Shares(values[:, k], by_chance[k]) for k, name in names}
    return Connectedness(Shares(values.sum(1), by_chance.sum(0)), estimation, by_band)


class _Plan(NamedTuple):
    """The VARs that are to be estimated, and the words for them."""

    estimates: Iterator[VARs]
    by_chance: Callable[[int, noise.Split], np.ndarray]
    """Given the horizon, the mean shares that independent series would get."""
    window: int | None
    dates: pd.Index | None
    model: str
    sample: str
    unit: str = ""
    """What messages call the things that have a VAR each."""
    more_data: str = "a longer sample"
    """How to give each VAR more observations."""


def _check_variation(window: object, forgetting: object, training: object, ahead: bool) -> None:
    for name, value in (("window", window), ("training", training)):
        if value is not None:
            check_count(name, value)
    if forgetting is not None and window is not None:
        raise ModelError(
            "Give a ",
            Option("window"),
            " or ",
            Option("forgetting"),
            ", not both. The observations for a TVP-VAR's prior are set by ",
            Option("training"),
            ".",
        )
    if forgetting is None and (ahead or training is not None):
        option = Option("look_ahead" if ahead else "training")
        instead = () if window is None else (" in place of ", Option("window"))
        lead = " applies to a TVP-VAR. Leave it out, or give "
        raise ModelError(option, lead, tvp.USUAL_FORGETTING, *instead, ".")


def _least_squares(table: pd.DataFrame, lags: int, window: int | None) -> _Plan:
    length = sample_length(table, lags, window, "window")
    estimates, model = fit_windows(table, lags, length), f"VAR({lags})"
    by_chance = partial(noise.of_least_squares, table.to_numpy(), lags, length)
    if window is None:
        return _Plan(estimates, by_chance, length, None, model, f"{length:,}")
    dates = table.index[length - 1 :]
    sample = f"means over {len(dates):,} windows of {length:,}"
    longer = Message("a longer ", Option("window")) if length < len(table) else "a longer sample"
    return _Plan(estimates, by_chance, length, dates, model, sample, "windows", longer)


def _time_varying(
    table: pd.DataFrame, lags: int, factors: tvp.Forgetting, training: int | None, look_ahead: bool
) -> _Plan:
    training = tvp.training_length(table, lags, training)
    dates = table.index[training:]
    model = f"TVP-VAR({lags})"
    sample = "forgetting factors {:g} and {:g}".format(*factors)
    if look_ahead:
        sample += "; it looks ahead, as the whole sample's means are subtracted"
    sample += f"; means over the last {len(dates):,} of {len(table):,}"
    estimates = tvp.filter_dates(table, lags, factors, training, look_ahead)
    by_chance = partial(noise.of_filter, table.to_numpy(), lags, factors, training, look_ahead)
    more = Message("higher ", Option("forgetting")) if min(factors) < 1 else "a longer sample"
    return _Plan(estimates, by_chance, None, dates, model, sample, "dates", more)


def _shares(var: VARs, horizon: int, method: str, bands: Bands | None) -> np.ndarray:
    if bands is None:
        return shares(var, horizon, method)[:, None]
    return bands.shares(var, horizon, method)


def _decompose(plan: _Plan, decompose: noise.Split) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares, (date, band, N, N), and the largest root of each explosive VAR."""
    values, roots = [], []
    with np.errstate(over="ignore", invalid="ignore"):
        for var in plan.estimates:
            values.append(decompose(var))
            if not np.isfinite(values[-1]).all():
                problem = "An explosive VAR overflows. Ask for a shorter "
                raise ModelError(problem, Option("horizon"), ".")
            roots.append(explosive_roots(var))
    return np.concatenate(values), np.concatenate(roots)


def _noise(plan: _Plan, horizon: int, decompose: noise.Split, shape: tuple[int, ...]) -> np.ndarray:
    """Return the shares of independent series, or NaN where their VARs break down."""
    try:
        with np.errstate(all="ignore"):
            return plan.by_chance(horizon, decompose)
    except np.linalg.LinAlgError:
        return np.full(shape, np.nan)


def _warn_of_noise(total: float, by_chance: float, plan: _Plan, size: Size) -> None:
    if by_chance < _MUCH_NOISE and by_chance < max(_SOME_NOISE, total / 2):
        return
    found = f"would get a total of {by_chance:.0f}% from noise alone"
    message = Message(
        "The connectedness is overstated: independent series with the same own dynamics "
        f"{'cannot be estimated at all' if np.isnan(by_chance) else found}, and these have "
        f"{total:.0f}%{'' if plan.dates is None else ' on average'}. Use ",
        plan.more_data,
        ", or fewer series" if size.series > 2 else "",
        *((", or fewer ", Option("lags")) if size.lags > 1 else ()),
        ".",
    )
    warn(message, DataWarning)


def _warn_of_explosions(roots: np.ndarray, plan: _Plan, advise_log: bool) -> None:
    if not roots.any():
        return
    if plan.dates is None:
        warn(
            f"The VAR is not stationary (its largest root is {roots[0]:.4f}), so the shares depend "
            "heavily on the horizon. Check that these are volatilities, not prices.",
            DataWarning,
        )
        return
    first, worst = (row_name(plan.dates, k) for k in (np.argmax(roots > 0), roots.argmax()))
    message = Message(
        f"The VAR is not stationary for {np.count_nonzero(roots):,} of {len(roots):,} {plan.unit}, "
        f"first {first}; its largest root is {roots.max():.4f}, {worst}. Those shares depend "
        "heavily on the horizon. They count in the means, and `explosive` marks them. Check that "
        "these are not prices. For volatilities, try ",
        "their logarithms or " if advise_log else "",
        plan.more_data,
        ".",
    )
    warn(message, DataWarning)
