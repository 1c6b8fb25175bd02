"""Compute the dynamics of BEKK's expected covariances.

Each of `matrices` has the shape (draws, N, N), as in the full form.
"""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from eccc_jax.limits import check_size
from eccc_jax.model.parts.negative_shocks import negative_moments
from eccc_jax.model.parts.variance.bekk.stationarity import WEIGHTS, operator, radius
from eccc_jax.model.parts.variance.interface import Persistence

Matrices = dict[str, np.ndarray]

_DOUBLINGS = 24
"""This many doublings sum 2**24 terms of a geometric series."""


def persistence_summary(matrices: Matrices, intercept: np.ndarray) -> Persistence:
    """Compute each series' persistence from the subsystem of all the series that feed into it."""
    linked = np.any([m.any(0) for m in matrices.values()], axis=0)
    reached = np.isfinite(shortest_path(linked.astype(float)))
    rate, long_run = np.empty((2, *intercept.shape[:2]))
    for group in np.unique(reached, axis=0):
        members, (i, j) = (reached == group).all(1), np.tril_indices(group.sum())
        check_size("The covariances' dynamics", len(rate) * len(i) ** 2, "Ask for fewer draws.")
        own = {key: m[:, group][:, :, group] for key, m in matrices.items()}
        rate[:, members] = largest = radius(own)[:, None]
        gap = np.eye(len(i)) - operator(own) * (largest < 1)[..., None]
        variances = np.linalg.solve(gap, intercept[:, group][:, :, group][:, i, j, None])[
            :, i == j, 0
        ]
        long_run[:, members] = np.where(largest < 1, variances[:, members[group]], np.inf)
    return Persistence(rate, rate, long_run)


def shares(matrices: Matrices, sample: np.ndarray) -> np.ndarray:
    """Return the percent of each variance that is due to each source's own squared shocks.

    A product of two series' shocks is attributed to neither.
    """
    passed, garch = _after_each_source(matrices, sample), matrices["B"]
    for _ in range(_DOUBLINGS):
        passed, garch = passed + garch @ passed @ garch.mT, garch @ garch
    sources = np.maximum(_variances(passed), 0)
    sources = np.where(sources.any(2, keepdims=True), sources, np.eye(len(passed)))
    return 100 * sources / sources.sum(2, keepdims=True)


def responses(matrices: Matrices, surprise: np.ndarray, horizon: int) -> np.ndarray:
    change, variances = _after_each_source(matrices, surprise), []
    for _ in range(horizon):
        variances.append(_variances(change).copy())
        change = np.sum([WEIGHTS[key] * m @ change @ m.mT for key, m in matrices.items()], axis=0)
    return np.stack(variances, axis=1)


def covariance_responses(
    matrices: Matrices, intercept: np.ndarray, cov: np.ndarray, shock: np.ndarray, horizon: int
) -> np.ndarray:
    """Return the expected covariances after the shock, less those expected without it.

    With G, each of the two paths takes E n n' at its expected covariance.
    """

    def after(h: np.ndarray, squares: np.ndarray, negative: np.ndarray) -> np.ndarray:
        carried = {"A": squares, "G": negative, "B": h}
        return intercept + sum(m @ carried[key] @ m.mT for key, m in matrices.items())

    shocked = after(cov, _outer(shock), _outer(np.minimum(shock, 0)))
    paths = [np.stack([shocked, after(cov, cov, negative_moments(cov))])]
    while len(paths) < horizon:
        paths.append(after(paths[-1], paths[-1], negative_moments(paths[-1])))
    return np.stack([shocked - baseline for shocked, baseline in paths], axis=1)


def transmissions(matrices: Matrices) -> np.ndarray:
    """Return B^k A and B^k G for k < N; higher powers follow from them."""
    passed = [np.stack([m for key, m in matrices.items() if key != "B"], axis=1)]
    for _ in range(matrices["B"].shape[-1] - 1):
        passed.append(matrices["B"][:, None] @ passed[-1])
    return np.stack(passed, axis=2)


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
