"""`MH` and `ml_cj2001`, with the arguments and outputs of Woźniak's note.

Both take vectors in the order of the note's equation 6 or, with order="R", with nu before rho as
his R code has them. `restrictions` is the note's mask of ones and zeros, or R's list of 1-based
positions. Vectors and matrices may hold the restricted entries or leave them out.
"""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eccc_jax.api import eccc
from eccc_jax.data.check import Data
from eccc_jax.exceptions import ConvergenceWarning, ModelError, check_choice, check_count, warn
from eccc_jax.inference.mcmc import metropolis
from eccc_jax.inference.mcmc.evidence import estimate_evidence
from eccc_jax.inference.mcmc.metropolis import BLOCK, Chains, Moves, last
from eccc_jax.inference.mcmc.settings import Settings, proposal_covariance
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.inference.mcmc.warmup import square_root
from eccc_jax.limits import check_size
from eccc_jax.model.target import Target
from eccc_jax.runtime.devices import on_device

__all__ = ["MH", "ml_cj2001"]


def MH(
    S: int,
    data: Data,
    par0: ArrayLike,
    sigma0: ArrayLike,
    C: float = 1.0,
    restrictions: ArrayLike | None = None,
    lag: int = 1,
    hyper_parameters: Sequence[float] = (100.0, 0.1),
    print_iterations: int | None = 100,
    *,
    order: str = "note",
    seed: int | None = None,
) -> dict[str, np.ndarray | float]:
    """Run one chain of random-walk Metropolis-Hastings for `eccc`, as Woźniak's R function does.

    Nothing is tuned or checked for convergence. Use it to repeat old work, and `eccc().sample`,
    which does both, for new work.

    Parameters
    ----------
    S : int
        The number of iterations.
    data : DataFrame or array
        Returns, with a row for each date and a column for each series.
    par0 : array
        The starting values. Like `sigma0`, it may hold the restricted entries or leave them out.
    sigma0 : array
        The scale matrix of the proposal, a Student-t with 5 degrees of freedom.
    C : float, default 1.0
        A factor that multiplies `sigma0`.
    restrictions : array, optional
        The parameters that are held at zero: the note's mask, with a one for each of them and a
        zero for each free parameter, or the R code's list of positions, counted from 1.
    lag : int, default 1
        The lags of the VAR of the mean.
    hyper_parameters : pair of float, default (100.0, 0.1)
        The prior variances `lambda1` and `lambda2` of `eccc`.
    print_iterations : int or None, default 100
        Print the count after every so many iterations. None prints nothing.
    order : {"note", "R"}, default "note"
        The order of the parameters: that of the note's equation 6, or that of the R code, which has
        nu before rho. A Series or DataFrame that is labelled by parameter is read by name.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    dict
        `THETA`, the draws, each laid out as `par0` is; the logs `LIKELI` and `PRIOR`, and their sum
        `KERNEL`; `rejections`, which is 1 where the proposal was inadmissible, and so rejected; and
        `time`, in hours.

    References
    ----------
    Woźniak (2016).

    Examples
    --------
    >>> import eccc_jax as ej
    >>> y = ej.datasets.ecb_returns(["GBP", "USD"], "2008-08-15", "2013-12-31")
    >>> draws = ej.eccc().sample(y, seed=0).draws
    >>> par0, sigma0 = draws.iloc[-1], draws.cov()
    >>> run = ej.compat.MH(1000, y, par0, sigma0, C=0.1, print_iterations=None, seed=0)
    >>> run["THETA"].shape
    (1000, 18)
    """
    began = time.perf_counter()
    if print_iterations:
        check_count("print_iterations", print_iterations)
    check_count("S", S)
    form = _Form.of(data, restrictions, lag, hyper_parameters, order)
    target, pad = form.target, form.target.parameters.pad
    start = form.read("par0", par0 if np.ndim(par0) == 1 else np.ravel(par0), 1)
    covariance = form.read("sigma0", sigma0, 2)
    settings = Settings(
        seed, 1, S, start=start, proposal_cov=covariance, proposal_scale=C
    ).resolved(target)
    space = Space.of(target)
    moves = on_device(Moves(square_root(C * pad(pad(covariance).T))))
    chain = Chains(pad(settings.start), *space.evaluate(pad(settings.start)))
    blocks = []
    for done in range(0, S, BLOCK):
        count = min(BLOCK, S - done)
        trace = metropolis.advance(space, moves, chain, (settings.seed,), done, count, 1)
        chain = last(trace.chains)
        blocks.append((*trace.chains, trace.inadmissible))
        for iteration in range(done + 1, done + count + 1):
            if print_iterations and iteration % print_iterations == 0:
                print(iteration, end=" " if iteration + print_iterations <= S else "\n", flush=True)
    thetas, likelihood, prior, rejections = (np.hstack(x)[0] for x in zip(*blocks, strict=True))
    prior = prior - target.prior_constant.value
    return {
        "KERNEL": likelihood + prior,
        "LIKELI": likelihood,
        "PRIOR": prior,
        "rejections": rejections.astype(int),
        "THETA": form.write(thetas, np.size(par0)),
        "time": (time.perf_counter() - began) / 3600,
    }


def ml_cj2001(
    mcmc: np.ndarray | pd.DataFrame,
    kernel: ArrayLike,
    rej: ArrayLike | None = None,
    data: Data | None = None,
    restrictions: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    lag: int = 1,
    den: int | None = None,
    *,
    hyper_parameters: Sequence[float] | None = None,
    order: str = "note",
    seed: int | None = None,
) -> float:
    """Estimate the log marginal likelihood from the draws of `MH`, as Woźniak's R function does.

    This is Chib and Jeliazkov's estimator with a random-walk proposal, which is noisy. If its error
    is large or bridge sampling disagrees, it warns and returns the latter's value. For new work,
    use `Posterior.evidence`.

    Parameters
    ----------
    mcmc : array
        The draws, with a row for each: `THETA` of `MH`.
    kernel : array
        The log posterior kernel of each draw: `KERNEL` of `MH`.
    rej : array, optional
        `rejections` of `MH`. It changes nothing, since inadmissible proposals count as rejections.
    data : DataFrame or array, default None
        The returns that were given to `MH`. They must be given.
    restrictions : array, optional
        The parameters that are held at zero: the note's mask, with a one for each of them and a
        zero for each free parameter, or the R code's list of positions, counted from 1.
    sigma0 : array, default None
        The scale matrix of the proposal. It must be given.
    lag : int, default 1
        The lags of the VAR of the mean.
    den : int, optional
        The number of draws in the estimator's denominator.
    hyper_parameters : pair of float, optional
        The prior variances `lambda1` and `lambda2`. By default they are read from the `kernel` of
        `MH`, so give them for draws that were made elsewhere.
    order : {"note", "R"}, default "note"
        The order of the parameters: that of the note's equation 6, or that of the R code, which has
        nu before rho. A Series or DataFrame that is labelled by parameter is read by name.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    float
        The log marginal likelihood, which the note calls the marginal data density.

    References
    ----------
    Chib and Jeliazkov (2001); Woźniak (2016).

    Examples
    --------
    >>> import eccc_jax as ej
    >>> y = ej.datasets.ecb_returns("GBP", "2008-08-15", "2013-12-31")
    >>> draws = ej.eccc().sample(y, seed=0).draws
    >>> par0, sigma0 = draws.iloc[-1], 0.3 * draws.cov()
    >>> run = ej.compat.MH(10_000, y, par0, sigma0, print_iterations=None, seed=0)
    >>> value = ej.compat.ml_cj2001(run["THETA"], run["KERNEL"], data=y, sigma0=sigma0, seed=0)
    """
    if data is None or sigma0 is None:
        raise ModelError("ml_cj2001 needs `data` and `sigma0`, as they were given to MH.")
    if np.ndim(mcmc) != 2 or any(x is not None and np.size(x) != len(mcmc) for x in (kernel, rej)):
        raise ModelError("mcmc must be an S x K matrix, and kernel and rej must have S entries.")
    if den is not None:
        den = check_count("den", den, least=2)
        check_size("The proposals", 4 * den * np.shape(mcmc)[1], "Give a smaller den.")
    assumed = (100.0, 0.1) if hyper_parameters is None else hyper_parameters
    form = _Form.of(data, restrictions, lag, assumed, order)
    thetas = form.read("mcmc", mcmc, 1)
    likelihood, prior = Space.of(form.target).evaluate(form.target.parameters.pad(thetas))
    if not np.isfinite(likelihood).all():
        raise ModelError("Some rows of mcmc are not admissible. Check `order` and `restrictions`.")
    target = form.target
    if hyper_parameters is None:
        variances = _prior_variances(target, thetas, np.ravel(kernel) - likelihood)
        target = _Form.of(data, restrictions, lag, variances, order).target
        _, prior = Space.of(target).evaluate(target.parameters.pad(thetas))
    scale = proposal_covariance(target, form.read("sigma0", sigma0, 2))
    kernels = likelihood + prior
    found = estimate_evidence(target, thetas[None], kernels[None], "random-walk", scale, seed, den)
    if not found.doubt:
        return found.value
    warn(
        f"{found.doubt} The note's estimator gives {found.value:.2f}; the value returned is that "
        "of bridge sampling on the same draws. `eccc().sample(data).evidence()` also checks that "
        "the draws cover the posterior.",
        ConvergenceWarning,
    )
    return found.second_opinion


def _prior_variances(
    target: Target, thetas: np.ndarray, log_priors: np.ndarray
) -> tuple[float, float]:
    """Recover (lambda1, lambda2) by regression: the log prior is linear in their reciprocals."""
    group = np.array([parameter.group_name for parameter in target.parameters.free])
    by_variance = ("const", "ar", "omega"), ("A", "B")
    squares = [-0.5 * (thetas[:, np.isin(group, names)] ** 2).sum(1) for names in by_variance]
    design = np.column_stack([*squares, np.ones(len(thetas))])
    normal_part = log_priors + 0.04 * thetas[:, -1]
    solution, _, rank, _ = np.linalg.lstsq(design, normal_part)
    if (
        rank < 3
        or (solution[:2] <= 0).any()
        or not np.allclose(design @ solution, normal_part, 0, 1e-6)
    ):
        raise ModelError(
            "The prior cannot be read from `kernel`: it is not that of MH for these draws, data "
            "and lag. Check them, or give hyper_parameters=(lambda1, lambda2)."
        )
    return 1 / solution[0], 1 / solution[1]


class _Form(NamedTuple):
    """The restricted model, and where its free parameters stand in the caller's vectors."""

    target: Target
    positions: np.ndarray

    @classmethod
    def of(
        cls, data: Any, restrictions: Any, lag: int, variances: Sequence[float], order: str
    ) -> "_Form":
        check_choice("order", order, ("note", "R"))
        if np.shape(variances) != (2,):
            raise ModelError(f"hyper_parameters must be (lambda1, lambda2); got {variances!r}.")
        full = eccc(lag, variances[0], variances[1]).bind(data)
        names = full.names
        if order == "R":
            names.sort(key=lambda name: name.startswith("rho"))
        given = np.ravel([] if restrictions is None else restrictions)
        if len(given) == len(names) and np.isin(given, (0, 1)).all():
            given = np.flatnonzero(given) + 1
        if not np.isin(given, np.arange(len(names)) + 1).all():
            raise ModelError(
                f"restrictions must be {len(names)} ones and zeros, or positions from 1 to "
                f"{len(names)}; got {restrictions!r}."
            )
        target = Target(full.model.restrict([names[int(k) - 1] for k in given]), full.table)
        return cls(target, np.array([names.index(name) for name in target.names]))

    def read(self, argument: str, array: Any, axes: int) -> np.ndarray:
        """Take the free parameters from the last `axes` axes, by name if they are labelled."""
        names = self.target.names
        if isinstance(array, pd.Series | pd.DataFrame) and set(names) <= set(array.keys()):
            labelled = array.reindex(index=names, columns=names) if axes == 2 else array[names]
            return labelled.to_numpy(dtype=float)
        array = np.array(array, dtype=float)
        sizes = len(self.target.parameters.all), len(self.positions)
        if array.shape[-axes:] not in [(size,) * axes for size in sizes]:
            raise ModelError(
                f"{argument} must cover all {sizes[0]} parameters or the {sizes[1]} free ones; got "
                f"shape {array.shape}."
            )
        positions = self._among(array.shape[-1])
        return array[..., positions] if axes == 1 else array[np.ix_(positions, positions)]

    def write(self, thetas: np.ndarray, size: int) -> np.ndarray:
        out = np.zeros((len(thetas), size))
        out[:, self._among(size)] = thetas[:, : len(self.positions)]
        return out

    def _among(self, size: int) -> np.ndarray:
        return self.positions.argsort().argsort() if size == len(self.positions) else self.positions
