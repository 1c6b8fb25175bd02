"""BEKK, EGARCH and asymmetric DCC as plain NumPy loops, written from the mathematics."""

import math

import numpy as np
from plain import error_log_density


def matrix(params, prefix, rows, columns=None):
    columns = rows if columns is None else columns
    return np.array([[params.get(f"{prefix}[{y},{x}]", 0.0) for x in columns] for y in rows])


def bekk_matrices(params, series):
    """C, A, G and B, with the scalar form's weights as multiples of the identity."""
    eye = np.eye(len(series))
    return matrix(params, "C", series), *(
        matrix(params, key, series) + math.sqrt(params.get(key.lower(), 0.0)) * eye for key in "AGB"
    )


def shocks_of(model, params, data):
    """The series, the residuals of a mean with at most one lag, and the variances' regressors."""
    het = list(model.variance.het.union)
    series, lags = [name for name in data if name not in het], model.mean.lags
    y = data[series].to_numpy()
    mean = [params.get(f"const[{name}]", 0.0) for name in series]
    shocks = y[lags:] - mean - y[: len(y) - lags] @ matrix(params, "ar1", series).T
    return series, shocks, data[het].to_numpy()[lags:] @ matrix(params, "het", series, het).T


def bekk(model, params, data):
    """Return the shocks, and the covariance of each date and of the one after the last."""
    series, shocks, het = shocks_of(model, params, data)
    c, a, g, b = bekk_matrices(params, series)
    roots = np.exp(np.vstack([het, het[-1:]]) / 2)[:, :, None] * c
    h = shocks.T @ shocks / len(shocks)
    if model.variance.start == "mean-square":
        h = roots[0] @ roots[0].T + a @ h @ a.T + g @ h @ g.T / 2 + b @ h @ b.T
    covariances = [h]
    for e, root in zip(shocks, roots[1:], strict=True):
        n = np.minimum(e, 0)
        h = root @ root.T + a @ np.outer(e, e) @ a.T + g @ np.outer(n, n) @ g.T + b @ h @ b.T
        covariances.append(h)
    return shocks, np.array(covariances)


def egarch(model, params, data):
    """The shocks and their variances."""
    series, shocks, het = shocks_of(model, params, data)
    a, g, b = (matrix(params, key, series) for key in "AGB")
    intercepts = het + [params[f"omega[{name}]"] for name in series]
    logs = [np.log((shocks**2).mean(0))]
    if model.variance.start == "mean-square":
        logs = [intercepts[0] + b @ logs[0]]
    for e, intercept in zip(shocks[:-1], intercepts[1:], strict=True):
        u = e / np.exp(logs[-1] / 2)
        logs.append(intercept + a @ (np.abs(u) - math.sqrt(2 / math.pi)) + g @ u + b @ logs[-1])
    return shocks, np.exp(logs)


def dcc(params, shocks, variances, target, negative):
    """The covariances, under asymmetric DCC about these means of u u' and of n n'."""
    a, b, g = (params.get(f"corr_{letter}", 0.0) for letter in "abg")
    q, covariances = target, []
    for u, h in zip(shocks / np.sqrt(variances), variances, strict=True):
        scale, n = np.sqrt(h / np.diagonal(q)), np.minimum(u, 0)
        covariances.append(q * np.outer(scale, scale))
        q = (1 - a - b) * target - g * negative + a * np.outer(u, u) + g * np.outer(n, n) + b * q
    return np.array(covariances)


def log_likelihood(model, params, series, shocks, covariances):
    factors = np.linalg.cholesky(covariances[: len(shocks)])
    z = np.linalg.solve(factors, shocks[..., None])[..., 0]
    log_determinants = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum()
    return error_log_density(model.errors, params, z, series).sum() - log_determinants


def varied(target, sizes):
    """Choose every parameter's value. `sizes` gives each group's size within and across series."""
    random, n = np.random.default_rng(0), len(target.series)
    sizes = {"const": 0.05, "ar": 0.1 / n, "het": 0.3, "skew": 0.9, "nu": 7, "delta": 1.4} | sizes
    values = {}
    for p in target.parameters.all:
        own, across = np.resize(sizes[p.group_name], 2)
        size = across * random.choice([-1, 1]) / n if p.link == "variance" else own
        values[p.name] = size * random.uniform(0.95, 1.0)
    return values
