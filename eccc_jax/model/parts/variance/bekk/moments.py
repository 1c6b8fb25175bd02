"""The dynamics of BEKK's expected covariances.

A covariance H is expected to add A H A' + G E[n n'] G' + B H B' to the next one. That map scales
with H but is not linear in it, because E n n' depends on the correlations. Past one step, E n n' is
taken at the expected covariance.

Each of `matrices` is in the full form, with the shape (draws, N, N); `persistence` and `long_run`
take any leading axes. `standard` has the standardised shocks' moments, (draws, 2, N).
"""

from typing import Any

import numpy as np

from eccc_jax.limits import check_size
from eccc_jax.model.parts.negative_shocks import negative_moment_changes, negative_moments
from eccc_jax.model.parts.variance.interface import Persistence, in_percent
from eccc_jax.model.parts.variance.stationarity.matrix import subsystems

Matrices = dict[str, np.ndarray]

_MARGINS = np.concatenate([0.6 ** np.arange(1, 16), 0.1 ** np.arange(4, 11)])
"""Each step of `_solve` stays this far above the largest root."""
_DOUBLINGS = 24
"""The doublings that sum the first 2**24 terms of a geometric series."""


def congruence(m: Any) -> Any:
    """Return X -> m X m' as a matrix that acts on lower triangles. It takes NumPy or JAX arrays."""
    i, j = np.tril_indices(m.shape[-1])
    direct = m[..., i[:, None], i] * m[..., j[:, None], j]
    return direct + (i != j) * m[..., i[:, None], j] * m[..., j[:, None], i]


def persistence(matrices: Matrices, intercept: np.ndarray) -> np.ndarray:
    """Return the factor by which the map, when repeated, multiplies a covariance in each period.

    The intercept only gives the search a start in the data's units.
    """
    variances = np.linalg.diagonal(intercept)
    start = np.where(variances > 0, variances, 1.0)[..., None] * np.eye(intercept.shape[-1])
    return _largest_root(_slopes(matrices, _solve(matrices, start, 0.0)))


def long_run(matrices: Matrices, intercept: np.ndarray) -> np.ndarray:
    """Return the covariance that equals the intercept plus its own image under the map.

    If the persistence is 1 or more, the result has only the proportions in which covariances grow.
    """
    return _solve(matrices, intercept, 1.0)


def persistence_summary(
    matrices: Matrices, intercept: np.ndarray, standard: np.ndarray
) -> Persistence:
    """Compute each series' persistence from the subsystem of all the series that feed into it."""
    matrices = _for_expectations(matrices, standard)
    linked = np.any([m.any(0) for m in matrices.values()], axis=0)
    rate, levels = np.empty((2, *intercept.shape[:2]))
    for group, members in subsystems(linked):
        _check_dynamics(len(rate), group.sum())
        own = {key: m[:, group][:, :, group] for key, m in matrices.items()}
        constant = intercept[:, group][:, :, group]
        rate[:, members] = largest = persistence(own, constant)[:, None]
        variances = np.linalg.diagonal(long_run(own, constant))
        levels[:, members] = np.where(largest < 1, variances[:, members[group]], np.inf)
    return Persistence(rate, rate, levels)


def shares(matrices: Matrices, sample: np.ndarray) -> np.ndarray:
    """Return the percent of each variance that is due to each source's own squared shocks.

    A product of two series' shocks is attributed to neither.
    """
    passed, garch = _after_each_source(matrices, sample), matrices["B"]
    for _ in range(_DOUBLINGS):
        passed, garch = passed + garch @ passed @ garch.mT, garch @ garch
    return in_percent(np.maximum(_variances(passed), 0))


def responses(
    matrices: Matrices,
    intercept: np.ndarray,
    standard: np.ndarray,
    surprise: np.ndarray,
    horizon: int,
) -> np.ndarray:
    """Return the changes in the expected variances, to first order about the long-run covariance.

    That covariance matters only with G, and only if some series feeds another.
    """
    change, variances = _after_each_source(matrices, surprise), []
    matrices, baseline = _for_expectations(matrices, standard), np.eye(len(change))
    if "G" in matrices and any((m * (1 - baseline)).any() for m in matrices.values()):
        _check_dynamics(*intercept.shape[:2])
        baseline = long_run(matrices, intercept)
    for _ in range(horizon):
        variances.append(_variances(change).copy())
        negative = negative_moment_changes(baseline, change) if "G" in matrices else change
        change = _carry(matrices, change, negative, change)
    return np.stack(variances, axis=1)


def covariance_responses(
    matrices: Matrices,
    intercept: np.ndarray,
    standard: np.ndarray,
    cov: np.ndarray,
    shock: np.ndarray,
    horizon: int,
) -> np.ndarray:
    """Return the expected covariances after the shock, less those expected without it.

    With G, each of the two paths takes E n n' at its expected covariance.
    """
    expected = _for_expectations(matrices, standard)

    def after(h: np.ndarray) -> np.ndarray:
        return intercept + _carry(expected, h, negative_moments(h), h)

    shocked = intercept + _carry(matrices, _outer(shock), _outer(np.minimum(shock, 0)), cov)
    paths = [np.stack([shocked, after(cov)])]
    while len(paths) < horizon:
        paths.append(after(paths[-1]))
    return np.stack([shocked - baseline for shocked, baseline in paths], axis=1)


def transmissions(matrices: Matrices) -> np.ndarray:
    """Return B^k A and B^k G for k < N; higher powers follow from them."""
    passed = [np.stack([m for key, m in matrices.items() if key != "B"], axis=1)]
    for _ in range(matrices["B"].shape[-1] - 1):
        passed.append(matrices["B"][:, None] @ passed[-1])
    return np.stack(passed, axis=2)


def _solve(matrices: Matrices, intercept: np.ndarray, least: float) -> np.ndarray:
    """Solve r H = intercept + map(H), as r falls to the persistence or, if higher, to `least`.

    Lowering r gradually keeps the Newton steps near covariance matrices.
    """
    i, j = np.tril_indices(intercept.shape[-1])
    covariance = np.array(intercept)
    nonlinear = "G" in matrices and matrices["G"].shape[-1] > 1
    for margin in _MARGINS if nonlinear else _MARGINS[-1:]:
        slopes = _slopes(matrices, covariance)
        r = np.maximum(_largest_root(slopes) + margin, least)
        gap = r[..., None, None] * np.eye(len(i)) - slopes
        lower = np.linalg.solve(gap, intercept[..., i, j, None])[..., 0]
        covariance[..., i, j] = covariance[..., j, i] = lower
    return covariance


def _slopes(matrices: Matrices, covariance: np.ndarray) -> np.ndarray:
    """Return the map's derivative at this covariance, as a matrix that acts on lower triangles."""
    slopes = congruence(matrices["A"]) + congruence(matrices["B"])
    if "G" not in matrices:
        return slopes
    i, j = np.tril_indices(covariance.shape[-1])
    eye = np.eye(covariance.shape[-1])
    units = eye[i, :, None] * eye[j, None]
    changes = negative_moment_changes(covariance[..., None, :, :], np.maximum(units, units.mT))
    return slopes + congruence(matrices["G"]) @ changes[..., i, j].mT


def _largest_root(slopes: np.ndarray) -> np.ndarray:
    return np.linalg.eigvals(slopes).real.max(-1)


def _for_expectations(matrices: Matrices, standard: np.ndarray) -> Matrices:
    """Scale G for skewed errors, which have more or less than half of their variance below zero."""
    if "G" not in matrices:
        return matrices
    return matrices | {"G": matrices["G"] * np.sqrt(2 * standard[:, 1:])}


def _carry(
    matrices: Matrices, squares: np.ndarray, negative: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Return what these values of e e', n n' and H add to the next covariance."""
    carried = {"A": squares, "G": negative, "B": covariance}
    return np.sum([m @ carried[key] @ m.mT for key, m in matrices.items()], axis=0)


def _check_dynamics(draws: int, n: int) -> None:
    check_size("The covariances' dynamics", draws * (n * (n + 1) // 2) ** 2, "Ask for fewer draws.")


def _after_each_source(matrices: Matrices, squares: np.ndarray) -> np.ndarray:
    """Return what each series' e² and n², (draws, 2, N), add to the covariance.

    The result has the shape (N, draws, N, N).
    """
    draws, _, n = squares.shape
    check_size("The covariances' responses", 4 * draws * n**3, "Ask for fewer draws.")
    terms = (
        _outer(matrices[key].transpose(2, 0, 1)) * squares[:, k].T[..., None, None]
        for k, key in enumerate("AG")
        if key in matrices
    )
    return np.sum(list(terms), axis=0)


def _variances(by_source: np.ndarray) -> np.ndarray:
    """Take the diagonals of the covariances by source, in shape (draws, series, source)."""
    return np.einsum("jdii->dij", by_source)


def _outer(x: np.ndarray) -> np.ndarray:
    return x[..., :, None] * x[..., None, :]
