"""Every model as a plain NumPy loop over dates, written from the mathematics.

It reads the form of a model from the `Model`, and the coefficients from their names alone.
"""

import re

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

import eccc_jax as ej


def log_likelihood(model, params, data):
    return log_densities(model, params, data).sum()


def log_densities(model, params, data):
    """The log predictive density of each row that the likelihood scores."""
    shocks, covariances = filtered(model, params, data)
    factors = np.linalg.cholesky(covariances)
    z = np.linalg.solve(factors, shocks[..., None])[..., 0]
    log_determinants = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(1)
    densities = error_log_density(model.errors, params, z, _series(params)) - log_determinants
    return densities[int(model.variance.start == "unconditional") :]


def filtered(model, params, data):
    """The shocks and their conditional covariance matrices."""
    series, rule = _series(params), model.variance.start
    first = model.mean.lags if model.hold_back is None else model.hold_back
    first -= model.hold_back is not None and rule == "unconditional"
    y = data[series].to_numpy()
    constant, ar = _vector(params, "const"), _lagged(params, "ar")
    outside, intercepts = _regression(params, "beta", data), _intercepts(params, data)[first:]
    dates = range(first, len(y))
    means = [constant + outside[t] + sum(m @ y[t - lag] for lag, m in ar.items()) for t in dates]
    shocks = y[first:] - means

    terms = {letter: _lagged(params, letter) for letter in "AGB"}
    if rule == "unconditional":
        typical = _intercepts(params, data.iloc[first:].mean().to_frame().T)[0]
        before = np.linalg.solve(np.eye(len(series)) - _persistence(terms), typical)
    elif rule == "backcast":
        squares = (y[first:] - y[first:].mean(0))[:75] ** 2
        weights = 0.94 ** np.arange(len(squares))
        before = weights @ squares / weights.sum()
    else:
        before = shocks.var(0, ddof=1) if rule == "zero-shock" else (shocks**2).mean(0)
    square = 0 * before if rule == "zero-shock" else before
    presample = {"A": square, "G": square / 2, "B": before}

    variances = []
    for t, intercept in enumerate(intercepts):
        variances.append(_variance(terms, intercept, shocks[:t], variances, presample))
    deviations = np.sqrt(variances)
    u = shocks / deviations
    sample = model.correlation == ej.DCC("sample")
    goal = np.atleast_2d(np.cov(u.T, ddof=0)) if sample else _rho(params)
    state, covariances = goal, []
    for t, deviation in enumerate(deviations):
        covariances.append(_unit_diagonal(state) * np.outer(deviation, deviation))
        state = _next_correlation(model, params, goal, state, u[: t + 1])
    return shocks, np.array(covariances)


def simulate(model, params, rows, seed, regressors=None):
    """Returns with normal errors, or Student-t ones if `params` has nu, beside the regressors."""
    series, random = _series(params), np.random.default_rng(seed)
    data = pd.DataFrame(index=range(rows)) if regressors is None else regressors
    z = random.standard_normal((rows, len(series)))
    if "nu" in params:
        z *= np.sqrt((params["nu"] - 2) / random.chisquare(params["nu"], (rows, 1)))
    terms = {letter: _lagged(params, letter) for letter in "AGB"}
    intercepts, ar = _intercepts(params, data), _lagged(params, "ar")
    before = np.linalg.solve(np.eye(len(series)) - _persistence(terms), intercepts.mean(0))
    presample = {"A": before, "G": before / 2, "B": before}
    y = _vector(params, "const") + _regression(params, "beta", data)
    shocks, u, variances = np.zeros_like(z), np.zeros_like(z), []
    goal = state = _rho(params)
    for t in range(rows):
        variances.append(_variance(terms, intercepts[t], shocks[:t], variances, presample))
        u[t] = np.linalg.cholesky(_unit_diagonal(state)) @ z[t]
        shocks[t] = np.sqrt(variances[t]) * u[t]
        y[t] += shocks[t] + sum(m @ y[t - lag] for lag, m in ar.items() if lag <= t)
        state = _next_correlation(model, params, goal, state, u[: t + 1])
    return pd.DataFrame(y, data.index, series).join(data)


def error_log_density(errors, params, z, series):
    """The log density of rows of errors. The skewed form's moments come from quadrature."""
    if not errors.skew:
        return _symmetric(errors, params, z)
    gamma = np.array([params[f"skew[{name}]"] for name in series])
    half_mean = integrate.quad(
        lambda x: x * np.exp(_symmetric(errors, params, np.array([[x]])).item()), 0, np.inf
    )[0]
    # With probability `up` a coordinate is gamma |x|, and otherwise -|x| / gamma.
    up = gamma**2 / (1 + gamma**2)
    mean = 2 * half_mean * (up * gamma - (1 - up) / gamma)
    deviation = np.sqrt(up * gamma**2 + (1 - up) / gamma**2 - mean**2)
    x = mean + deviation * z
    size = np.where(x >= 0, x / gamma, -x * gamma)
    return _symmetric(errors, params, size) + np.log(2 * up / gamma * deviation).sum()


def typical(target):
    """Admissible values for every named parameter, no two alike, in the units of the data."""
    n, random = len(target.series), np.random.default_rng(0)
    sizes = {"const": 0.05, "ar": 0.1 / n, "beta": 0.2, "omega": 0.1, "het": 0.3, "rho": 0.3}
    sizes |= {"A": 0.05, "G": 0.04, "B": 0.7, "corr_a": 0.05, "corr_b": 0.8}
    sizes |= {"skew": 1.0, "nu": 7.0, "delta": 1.4}
    values = {}
    for p in target.parameters.all:
        size = sizes[p.group] * p.scale * random.uniform(0.85, 1.1)
        if p.group in "AGB":
            size *= (1 if p.cell[0] == p.cell[1] else 0.05 / n) * (1 if p.name[1] == "[" else 0.1)
        values[p.name] = size if p.fixed is None else p.fixed
    return values


def _symmetric(errors, params, z):
    n = z.shape[1]
    if isinstance(errors, ej.StudentT):
        nu = params["nu"]
        return stats.multivariate_t(shape=np.eye(n) * (nu - 2) / nu, df=nu).logpdf(z)
    if isinstance(errors, ej.GED):
        delta = params["delta"]
        scale = np.sqrt(special.gamma(1 / delta) / special.gamma(3 / delta))
        return stats.gennorm.logpdf(z, delta, scale=scale).sum(1)
    return stats.norm.logpdf(z).sum(1)


def _variance(terms, intercept, shocks, variances, presample):
    total = intercept
    for letter, matrices in terms.items():
        for lag, matrix in matrices.items():
            if lag > len(shocks):
                past = presample[letter]
            elif letter == "B":
                past = variances[-lag]
            else:
                past = shocks[-lag] ** 2 * (1 if letter == "A" else shocks[-lag] < 0)
            total = total + matrix @ past
    return total


def _next_correlation(model, params, goal, state, u):
    n = len(goal)
    if n == 1 or isinstance(model.correlation, ej.CCC):
        return goal
    if isinstance(model.correlation, ej.DCC):
        news = np.outer(u[-1], u[-1])
    else:
        news = np.corrcoef(u[-n - 1 :].T) if len(u) > n else goal
    a, b = params["corr_a"], params["corr_b"]
    return (1 - a - b) * goal + a * news + b * state


def _unit_diagonal(matrix):
    roots = np.sqrt(matrix.diagonal())
    return matrix / np.outer(roots, roots)


def _persistence(terms):
    return sum(m / (2 if letter == "G" else 1) for letter in terms for m in terms[letter].values())


def _series(params):
    return [name[6:-1] for name in dict(params) if name.startswith("omega[")]


def _vector(params, prefix):
    return np.array([params.get(f"{prefix}[{name}]", 0.0) for name in _series(params)])


def _matrix(params, prefix, columns):
    rows = [[params.get(f"{prefix}[{y},{x}]", 0.0) for x in columns] for y in _series(params)]
    return np.array(rows)


def _lagged(params, prefix):
    found = {m[1] for name in dict(params) if (m := re.match(rf"{prefix}(\d*)\[", name))}
    return {int(lag or 1): _matrix(params, prefix + lag, _series(params)) for lag in sorted(found)}


def _regression(params, prefix, data):
    return data.to_numpy(dtype=float) @ _matrix(params, prefix, data.columns).T


def _intercepts(params, data):
    return _vector(params, "omega") * np.exp(_regression(params, "het", data))


def _rho(params):
    lower = _matrix(params, "rho", _series(params))
    return lower + lower.T + np.eye(len(lower))
