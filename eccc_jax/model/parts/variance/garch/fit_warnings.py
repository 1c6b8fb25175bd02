"""Warn of GARCH estimates that are not identified. A zero coefficient alone needs no warning."""

from collections.abc import Iterator

import numpy as np

from eccc_jax.messages import Message, Option, listed
from eccc_jax.model.joint_constraints import FitWarning, MLEPoint
from eccc_jax.model.parameters import Parameters
from eccc_jax.model.parts.variance.garch.groups import A, B, G
from eccc_jax.model.parts.variance.interface import HET
from eccc_jax.model.parts.variance.stationarity.matrix import intercepts, persistence

_NO_ARCH, _NO_GARCH = Option("arch", 0), Option("garch", 0)


def unidentified(parameters: Parameters, theta: np.ndarray) -> list[int]:
    """Return the positions of B in equations that no shock reaches, whose variance is constant."""
    n = parameters.n
    moves, feeds = np.zeros(n, bool), np.zeros((n, n), bool)
    for p, value in zip(parameters.all, parameters.expand(theta), strict=True):
        if p.equation is not None and abs(value) > 1e-8 * p.scale:
            moves[p.equation] |= p.group in (A, G, HET)
            if p.group == B:
                feeds[p.equation, p.source] = True
    for _ in range(n):
        moves |= feeds @ moves
    named = zip(parameters.all, parameters.source, strict=True)
    garch = [(k, moves[p.equation]) for p, k in named if p.group == B and k >= 0]
    return sorted({k for k, _ in garch} - {k for k, live in garch if live})


def fit_warnings(optimum: MLEPoint) -> Iterator[FitWarning]:
    parameters, theta, _, count = optimum
    if lost := [parameters.free[k].name for k in unidentified(parameters, theta)]:
        lead = (
            f"There is no GARCH effect to estimate: the ARCH terms are zero, so {listed(lost)} "
            "cannot be identified. Model that variance as constant, with "
        )
        yield FitWarning(Message(lead, _NO_ARCH, " and ", _NO_GARCH, "."))
    if weak := [name for name in _weakly_identified(parameters, theta, count) if name not in lost]:
        lead = (
            "The GARCH effect is too weak to tell from none, so the data say little about "
            f"{listed(weak)}. Use more observations, or a constant variance: "
        )
        yield FitWarning(Message(lead, _NO_ARCH, ", ", _NO_GARCH, "."))
    yield FitWarning(None, _replaced_omegas(optimum))


def is_weak(arch: np.ndarray, persistence: np.ndarray, count: int) -> np.ndarray:
    """Mark the variances whose ARCH weight is within two standard errors of zero.

    With ARCH weight a, persistence p and T observations, the likelihood ratio against a constant
    variance is about T a² / (1 - p²), which is then below 4.
    """
    return count * arch**2 < 4 * np.maximum(1 - persistence**2, 2 / count)


def _weakly_identified(parameters: Parameters, theta: np.ndarray, count: int) -> list[str]:
    """Name the free B of each variance that only its own shocks move, and those hardly at all."""
    total = persistence(parameters, theta)
    arch, own = np.zeros(len(total)), np.diagonal(total)
    outside = (total - np.diag(own)).sum(1) > 0
    for p, value in zip(parameters.all, parameters.expand(theta), strict=True):
        if p.group == A or p.group == G:
            arch[p.equation] += p.group.weight * value
        elif p.group == HET and value:
            outside[p.equation] = True
    weak = ~outside & is_weak(arch, own, count)
    return [p.name for p in parameters.free if p.group == B and not p.link and weak[p.equation]]


def _replaced_omegas(optimum: MLEPoint) -> list[str]:
    """Name each omega at zero whose place a spillover takes, so that it needs no warning."""
    parameters = optimum.parameters
    omegas = (parameters.free[k] for k in intercepts(parameters.free))
    floored = [p for p in omegas if p.name in optimum.boundary]
    matrix = persistence(parameters, optimum.theta)[:-1, :-1]
    fed = np.delete(matrix, [p.entry[0] for p in floored], axis=1).sum(1) > 0
    return [p.name for p in floored if fed[p.entry]]
