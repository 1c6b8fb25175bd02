"""The paper's model as one would write it in NumPyro, beside this package's own NUTS."""

import warnings

import numpy as np

import eccc_jax as ej
from benchmarks.common import ECCC_THETA, in_new_process, paper_data, timed
from eccc_jax.inference.mcmc.diagnostics import diagnose

CHAINS, DRAWS = 2, 300


def measure() -> dict:
    return {
        "plain NumPyro NUTS": in_new_process(__name__, "plain")[1],
        "eccc-jax NUTS": in_new_process(__name__, "ours")[1],
    }


def ours() -> dict:
    seconds, posterior = timed(lambda: ej.eccc().sample(paper_data(), seed=0, sampler="nuts"))
    warnings.simplefilter("ignore", FutureWarning)
    diverging = np.mean(posterior.to_arviz().sample_stats["diverging"].values)
    return _figures(seconds, posterior.summary()["ess_bulk"].min(), diverging)


def plain() -> dict:
    """Run NumPyro's NUTS with stationarity as a hard boundary.

    The chains start at good values, and each has a core.
    """
    import numpyro

    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    import jax
    import jax.numpy as jnp
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_value

    def model(y: jax.Array) -> None:
        constant = numpyro.sample("const", dist.Normal(0, 10).expand([2]))
        ar = numpyro.sample("ar", dist.Normal(0, 10).expand([2, 2]))
        omega = numpyro.sample("omega", dist.HalfNormal(10).expand([2]))
        A, B = (numpyro.sample(x, dist.HalfNormal(0.1**0.5).expand([2, 2])) for x in "AB")
        rho = numpyro.sample("rho", dist.Uniform(-1, 1))
        nu = 2 + numpyro.sample("excess", dist.Exponential(0.04))
        gap = jnp.eye(2) - A - B
        numpyro.factor(
            "stationary", jnp.where((gap[0, 0] > 0) & (jnp.linalg.det(gap) > 0), 0, -jnp.inf)
        )
        e = y[1:] - constant - y[:-1] @ ar.T
        first = omega + B @ e.var(0, ddof=1)
        _, h = jax.lax.scan(lambda h, square: (omega + A @ square + B @ h, h), first, e**2)
        u = e / jnp.sqrt(h)
        distance = (u[:, 0] ** 2 + u[:, 1] ** 2 - 2 * rho * u[:, 0] * u[:, 1]) / (1 - rho**2)
        terms = jnp.log(nu / (2 * jnp.pi * (nu - 2))) - jnp.log(h.prod(1) * (1 - rho**2)) / 2
        numpyro.factor("returns", (terms - (nu + 2) / 2 * jnp.log1p(distance / (nu - 2))).sum())

    constant, ar, omega, A, B, rho, nu = np.split(ECCC_THETA, [2, 6, 8, 12, 16, 17])
    start = {"const": constant, "omega": omega, "rho": rho[0], "excess": nu[0] - 2}
    start |= {name: x.reshape(2, 2).T for name, x in {"ar": ar, "A": A, "B": B}.items()}
    kernel = NUTS(model, init_strategy=init_to_value(values=start))
    run = MCMC(kernel, num_warmup=DRAWS, num_samples=DRAWS, num_chains=CHAINS, progress_bar=False)

    def sample() -> np.ndarray:
        run.run(jax.random.key(0), jnp.asarray(paper_data().to_numpy()))
        groups = run.get_samples(group_by_chain=True).values()
        return np.concatenate([np.reshape(x, (CHAINS, DRAWS, -1)) for x in groups], axis=2)

    seconds, draws = timed(sample)
    diverging = np.mean(run.get_extra_fields()["diverging"])
    return _figures(seconds, np.nanmin(diagnose(draws).ess_bulk), diverging)


def _figures(seconds: float, ess: float, diverging: float) -> dict:
    return {
        "seconds, compiling included": seconds,
        "smallest ESS": float(ess),
        "smallest ESS per second": float(ess / seconds),
        "share of divergences": float(diverging),
    }
