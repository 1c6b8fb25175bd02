"""A few jobs on each kind of device that JAX has, and the shape of a default fit on either."""

import contextlib
from collections import Counter
from collections.abc import Callable
from functools import partial, wraps
from statistics import median
from unittest import mock

import jax
import jax.extend

import eccc_jax as ej
from benchmarks.common import ECCC_THETA, paper_data, timed
from eccc_jax.inference.mcmc import metropolis, space
from eccc_jax.model import parallel_scan
from eccc_jax.runtime import batches, devices

CURRENCIES = ("GBP", "USD", "JPY", "CAD", "AUD", "SEK", "NOK", "PLN")
DCC = ej.Model(correlation=ej.DCC(), errors=ej.StudentT())


def _log_evidence(seed: int, chains: int | None = None) -> float:
    return ej.eccc().sample(paper_data(), seed=seed, chains=chains).evidence().value


JOBS: dict[str, Callable[[int], float]] = {
    "log evidence, 64 chains": _log_evidence,
    "log evidence, 4,096 chains": partial(_log_evidence, chains=4_096),
    "log likelihood of a DCC": lambda _: DCC.fit(paper_data(*CURRENCIES[:3])).log_likelihood,
    "links of a network": lambda seed: (
        ej.network(paper_data(*CURRENCIES), seed=seed).links()["probability"].sum()
    ),
}
"""Each takes a seed, and returns a figure on which the devices should agree."""


def measure() -> dict:
    platforms = dict.fromkeys(["cpu", jax.default_backend()])
    figures = {name: {x: _times(job, x) for x in platforms} for name, job in JOBS.items()}
    return figures | {"shape for a CPU": _shape(False), "shape for an accelerator": _shape(True)}


def _times(job: Callable[[int], float], platform: str) -> dict:
    """Time a first run, which compiles what earlier jobs have not, and then three other seeds."""
    with devices.running_on(platform):
        seconds, answers = zip(*(timed(partial(job, seed)) for seed in range(4)), strict=True)
    return {"seconds, first": seconds[0], "seconds": median(seconds[1:]), "answer": median(answers)}


def _shape(accelerated: bool) -> dict:
    """Count the work of a fit on the default device. A pass is one batch of likelihoods."""
    counts, batch = Counter(), devices.GPU_BATCH if accelerated else devices.CPU_BATCH
    with contextlib.ExitStack() as stack:

        def count(module: object, name: str, add: Callable) -> None:
            function, seen = getattr(module, name), []
            stack.callback(lambda: [counts.update(x) for x in seen])
            watched = lambda *args: seen.append(add(*args)) or function(*args)  # noqa: E731
            stack.enter_context(mock.patch.object(module, name, wraps(function)(watched)))

        stack.enter_context(mock.patch.object(devices, "accelerated", lambda: accelerated))
        count(metropolis, "sweeps", lambda *x: {"passes": x[-2] * x[-1] + 1})
        count(batches, "in_parallel", lambda _, jobs: {"calls": len(jobs)})
        count(space, "_evaluate", lambda _, rows: {"passes": -(-len(rows) // batch)})
        posterior = ej.eccc().sample(paper_data(), seed=0)
        evidence, likelihood = posterior.evidence().value, posterior.target.likelihood
        with jax.enable_x64(True):
            steps = _turns(jax.make_jaxpr(likelihood.unchecked)(ECCC_THETA).jaxpr)
    if accelerated:  # The scan that joins the chunks is unrolled, so it is not counted as a loop.
        steps += (len(likelihood.sample.rows.returns) // parallel_scan.LENGTH - 1).bit_length()
    totals = {"steps of a pass": steps, "steps": steps * counts["passes"]}
    return dict(counts) | totals | {"log evidence": evidence}


def _turns(jaxpr: jax.extend.core.Jaxpr) -> int:
    """Count the loop iterations that must run one after another."""
    total = 0
    for x in jaxpr.eqns:
        inner = sum(map(_turns, jax.extend.core.jaxprs_in_params(x.params)))
        total += x.params["length"] * max(inner, 1) if x.primitive.name == "scan" else inner
    return total
