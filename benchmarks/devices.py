"""One default fit on each device that JAX has, and the shape of its work on either kind."""

import contextlib
from collections import Counter
from collections.abc import Callable
from unittest import mock

import jax
import jax.extend

import eccc_jax as ej
from benchmarks.common import ECCC_THETA, paper_data, timed
from eccc_jax.inference.mcmc import metropolis, space
from eccc_jax.model import parallel_scan
from eccc_jax.runtime import batches, devices

CHAINS = (64, 4_096)


def measure() -> dict:
    platforms = dict.fromkeys(["cpu", jax.default_backend()])
    figures: dict = {
        name: {f"{n} chains, seconds": _seconds(name, n) for n in CHAINS} for name in platforms
    }
    for name in list(platforms)[1:]:
        figures[f"{name} against cpu"] = {
            k: figures["cpu"][k] / x for k, x in figures[name].items()
        }
    return figures | {"shape for a CPU": _shape(False), "shape for an accelerator": _shape(True)}


def _seconds(device: str, chains: int) -> float:
    """Time a fit and its evidence, after a first run has compiled them."""
    model, y = ej.eccc(), paper_data()
    model.sample(y, seed=0, chains=chains if device != "cpu" else None, device=device).evidence()
    return timed(lambda: model.sample(y, seed=1, chains=chains, device=device).evidence())[0]


def _shape(accelerated: bool) -> dict:
    """Count the work of a fit on the default device. A pass is one batch of likelihoods."""
    counts, batch = Counter(), devices.GPU_BATCH if accelerated else devices.CPU_BATCH
    with contextlib.ExitStack() as stack:

        def count(module: object, name: str, add: Callable) -> None:
            function, seen = getattr(module, name), []
            stack.callback(lambda: [counts.update(x) for x in seen])
            watched = lambda *args: seen.append(add(*args)) or function(*args)  # noqa: E731
            stack.enter_context(mock.patch.object(module, name, watched))

        stack.enter_context(mock.patch.object(devices, "accelerated", lambda: accelerated))
        count(metropolis, "sweeps", lambda *x: {"calls": 1, "passes": x[-2] * x[-1] + 1})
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
