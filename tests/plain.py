"""Every model as a plain NumPy loop over dates, written from the mathematics.

It reads the form of a model from the `Model`, and the coefficients from their names alone.
"""

import math
import re

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

import eccc_jax as ej


def log_likelihood(model, params, data):
    return log_densities(model, params, data).sum()


def log_densities(model, params, data):
    """Return the log predictive density of each observation in the likelihood."""
    shocks, covariances = filtered(model, params, data)
    factors = np.linalg.cholesky(covariances)
    z = np.linalg.solve(factors, shocks[..., None])[..., 0]
    log_determinants = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(1)
    densities = error_log_density(model.errors, params, z, _series(params)) - log_determinants
    return densities[int(model.variance.start == "unconditional") :]


def filtered(model, params, data):
    """The shocks and their conditional covariance matrices."""
    shocks, variances, states = Loop(params, model).filter(data)
    deviations = np.sqrt(variances[:-1])
    return shocks, _unit_diagonal(states[:-1]) * _outer(deviations)


def simulate(model, params, rows, seed, regressors=None):
    """Simulate returns beside the regressors, with normal errors or, given nu, Student-t."""
    loop = Loop(params, model)
    data = pd.DataFrame(index=range(rows)) if regressors is None else regressors
    z, intercepts = (
        loop.symmetric_errors(rows, np.random.default_rng(seed))[0],
        _intercepts(params, data),
    )
    before = loop.long_run(intercepts.mean(0))
    first, past = loop.start(intercepts[0], before, before)
    shocks, _, _ = loop.walk(first, loop.target, intercepts, _drawn(z.__getitem__), past)
    recent = np.zeros((loop.lags, len(before)))
    y = loop.returns(recent, shocks + _regression(params, "beta", data))
    return pd.DataFrame(y, data.index, loop.series).join(data)


class Loop:
    """One model at given values; a parameter that is not given is zero.

    Without a `model`, it has the mean-square start, and DCC with the target rho.
    """

    def __init__(self, params, model=None):
        self.params, self.series = params, _series(params)
        self.const, self.omega = _vector(params, "const"), _vector(params, "omega")
        self.ar, self.target = _lagged(params, "ar"), _rho(params)
        self.terms = {letter: _lagged(params, letter) for letter in "AGB"}
        self.ar1, self.ar2, self.A, self.G, self.B = (
            _matrix(params, key, self.series) for key in ("ar1", "ar2", "A", "G", "B")
        )
        self.lags = max(self.ar, default=0)
        self.model = model or ej.Model(ej.VAR(self.lags), correlation=ej.DCC())

    def mean(self, *recent):
        """Return the conditional mean, given the earlier returns with the newest first."""
        return self.const + sum(recent[lag - 1] @ matrix.T for lag, matrix in self.ar.items())

    def returns(self, recent, shocks):
        rows = list(recent)
        for shock in shocks:
            rows.append(self.mean(*rows[: -self.lags - 1 : -1]) + shock)
        return np.array(rows[len(recent) :])

    def symmetric_errors(self, count, rng):
        x, nu = rng.standard_normal((count, len(self.series))), self.params.get("nu")
        mean_abs = math.sqrt(2 / math.pi)
        if nu:
            x *= np.sqrt((nu - 2) / rng.chisquare(nu, (count, 1)))
            mean_abs = math.sqrt((nu - 2) / math.pi) * special.poch(nu / 2, -0.5)
        return x, mean_abs

    def errors(self, count, rng):
        x, mean_abs = self.symmetric_errors(count, rng)
        g = np.array([self.params.get(f"skew[{y}]", 1.0) for y in self.series])
        x = np.abs(x) * np.where(rng.random(x.shape) < g**2 / (1 + g**2), g, -1 / g)
        mean = mean_abs * (g - 1 / g)
        return (x - mean) / np.sqrt(g**2 + g**-2 - 1 - mean**2)

    def long_run(self, intercept):
        return np.linalg.solve(np.eye(len(intercept)) - _persistence(self.terms), intercept)

    def start(self, intercept, square, variance):
        """Return the first variances after a past of these squares and variances, and that past."""
        past = {"A": square, "G": square / 2, "B": variance}
        return _variance(self.terms, intercept, [], [], past), past

    def walk(self, h, q, intercepts, shock_at, past=None, target=None):
        """Run one date for each intercept; return the shocks, and h and Q up to the next date."""
        target = self.target if target is None else target
        shocks, u, variances, states = [], [], [h], [q]
        for t, intercept in enumerate([*intercepts[1:], intercepts[-1]]):
            shocks.append(shock_at(t, variances[t], states[t]))
            u.append(shocks[t] / np.sqrt(variances[t]))
            variances.append(_variance(self.terms, intercept, shocks, variances, past))
            states.append(_next_correlation(self.model, self.params, target, states[t], u))
        return tuple(np.array(np.broadcast_arrays(*x)) for x in (shocks, variances, states))

    def filter(self, data):
        """Return the residuals, and h and Q of every date and of the one after the last."""
        model, params, rule = self.model, self.params, self.model.variance.start
        first = model.mean.lags if model.hold_back is None else model.hold_back
        first -= model.hold_back is not None and rule == "unconditional"
        data = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data, columns=self.series)
        y = data[self.series].to_numpy()
        lagged = (y[first - lag : len(y) - lag] for lag in range(1, self.lags + 1))
        shocks = y[first:] - self.mean(*lagged) - _regression(params, "beta", data)[first:]
        if rule == "unconditional":
            before = self.long_run(_intercepts(params, data.iloc[first:].mean().to_frame().T)[0])
        elif rule == "backcast":
            squares = (y[first:] - y[first:].mean(0))[:75] ** 2
            weights = 0.94 ** np.arange(len(squares))
            before = weights @ squares / weights.sum()
        else:
            before = shocks.var(0, ddof=1) if rule == "zero-shock" else (shocks**2).mean(0)
        intercepts = _intercepts(params, data)[first:]
        h, past = self.start(intercepts[0], before * (rule != "zero-shock"), before)

        def about(target):
            return self.walk(h, target, intercepts, lambda t, h, q: shocks[t], past, target)

        walked = about(self.target)
        if model.correlation == ej.DCC("sample"):
            return about(np.atleast_2d(np.cov((shocks / np.sqrt(walked[1][:-1])).T, ddof=0)))
        return walked

    def run(self, h, q, recent, horizon, count, seed):
        """Simulated returns, (count, horizon, N), of a model whose variances have one lag."""
        rng = np.random.default_rng(seed)
        shock_at = _drawn(lambda t: self.errors(count, rng))
        shocks, _, _ = self.walk(h, q, [self.omega] * horizon, shock_at)
        return self.returns(recent, shocks).swapaxes(0, 1)

    def future(self, y, horizon, count):
        _, h, q = self.filter(y)
        return self.run(h[-1], q[-1], np.asarray(y)[-2:], horizon, count, seed=2)


def correlation(q):
    """Return the correlation of the first two series."""
    return _unit_diagonal(q)[..., 0, 1]


def error_log_density(errors, params, z, series):
    """Return the log density of each error vector. Skewed moments come from quadrature."""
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
        size = sizes[p.group_name] * p.scale * random.uniform(0.85, 1.1)
        if p.group_name in "AGB":
            size *= (1 if p.source == p.equation else 0.05 / n) * (1 if p.name[1] == "[" else 0.1)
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
            total = total + past @ matrix.T
    return total


def _next_correlation(model, params, target, state, u):
    n = len(target)
    if n == 1 or isinstance(model.correlation, ej.CCC):
        return target
    if isinstance(model.correlation, ej.DCC):
        arch = _outer(u[-1])
    else:
        arch = np.corrcoef(u[-n - 1 :], rowvar=False) if len(u) > n else target
    a, b = params.get("corr_a", 0), params.get("corr_b", 0)
    return (1 - a - b) * target + a * arch + b * state


def _unit_diagonal(matrix):
    return matrix / _outer(np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1)))


def _outer(x):
    return x[..., :, None] * x[..., None, :]


def _drawn(errors_at):
    def shock_at(t, h, q):
        return (
            np.sqrt(h) * (np.linalg.cholesky(_unit_diagonal(q)) @ errors_at(t)[..., None])[..., 0]
        )

    return shock_at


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
