"""The main programs compile for an H100, and fit in memory there. No card is needed.

`make test-gpu` installs XLA's GPU compiler and runs these. To add a program, add it to `PROGRAMS`.
"""

import inspect
import shutil
from importlib import metadata
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest
from jax.experimental import topologies

import eccc_jax as ej
from eccc_jax import limits
from eccc_jax.inference.mcmc import hmc, metropolis, mode, nuts
from eccc_jax.inference.mcmc.geometry import Geometry
from eccc_jax.inference.mcmc.mixture import fit_mixture
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.inference.ml import objective
from eccc_jax.model.density import Density
from eccc_jax.runtime import batches, devices, internals
from eccc_jax.runtime.seeds import key_data
from eccc_jax.runtime.settings import own_settings
from eccc_jax.studies.network import sampling

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("ignore::eccc_jax.DataWarning")]
CURRENCIES = ["USD", "GBP", "JPY", "CAD", "AUD", "SEK", "NOK", "PLN", "NZD", "HUF"]
H100 = f"""
    platform_name: "CUDA"
    dnn_version_info {{ major: 9 minor: 8 }}
    runtime_version {{ major: 13 }}
    gpu_device_info {{
        cuda_compute_capability {{ major: 9 }}
        core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
        threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
        block_dim_limit_x: {2**31 - 1} block_dim_limit_y: 65535 block_dim_limit_z: 65535
        registers_per_block_limit: 65536 registers_per_core_limit: 65536
        shared_memory_per_block: {48 << 10} shared_memory_per_block_optin: {227 << 10}
        shared_memory_per_core: {228 << 10} l2_cache_size: {50 << 20}
        device_memory_size: {79 << 30} memory_bandwidth: {3350 * 10**9}
    }}
"""

PROGRAMS = {
    "likelihoods of a pair": lambda: likelihoods(pair()),
    "likelihoods of a DCC": lambda: likelihoods(dcc()),
    "likelihoods of a long DCC": lambda: likelihoods(dcc(repeats=12)),
    "sweeps of a pair": lambda: sweeps(pair(), jumps=True),
    "random walk of a pair": lambda: sweeps(pair(), jumps=False),
    "sweeps of a DCC": lambda: sweeps(dcc(), jumps=True),
    "gradient of a posterior": lambda: (mode._optimised_gradient, Space.of(t := dcc()), zeros(t)),
    "gradient of a fit": lambda: (objective._value_and_gradient, (t := dcc()).likelihood, zeros(t)),
    "HMC of a DCC": lambda: hamiltonian(dcc()),
    "NUTS": lambda: trajectories(pair()),
    "network": lambda: first_call(sampling, "sweeps", lambda: ej.network(rates(10), breaks=False)),
}
"""Each gives a function and its arguments. `first_call` takes them from the package's own call."""


def rates(series, repeats=1):
    return pd.concat([ej.datasets.ecb_returns(CURRENCIES[:series])] * repeats, ignore_index=True)


def pair():
    return ej.eccc().bind(rates(2))


def dcc(repeats=1):
    return ej.Model(correlation=ej.DCC()).bind(rates(10, repeats))


def zeros(target, *rows):
    return np.zeros((*rows, len(target.transform.active)))


class Called(BaseException):
    """It ends a job at its first compiled call, and holds the function and the arguments."""


def stopping(function):
    def stop(*arguments):
        raise Called(function, *arguments)

    stop.__wrapped__ = function
    return stop


def first_call(module, name, job):
    """Run a job up to its first call of a module's compiled function, and return that call."""
    stop = stopping(getattr(module, name))
    with mock.patch.object(module, name, stop), pytest.raises(Called) as call:
        job()
    return call.value.args


def likelihoods(target):
    with mock.patch.object(batches, "compiled", stopping), pytest.raises(Called) as call:
        batches.batched(Density.terms)(target.density, zeros(target, 1))
    function, *arguments = call.value.args
    return lambda *x: function(*x), *arguments  # Unwrapped, it would be the function of one row.


def sweeps(target, jumps):
    rng, thetas = np.random.default_rng(0), zeros(target, devices.GPU_BATCH)
    moves = metropolis.Moves(np.eye(size := thetas.shape[1]))
    if jumps:
        mixture = fit_mixture(rng.random(thetas.shape), thetas[:, 0], target.transform, 1e3, rng)
        tempering = metropolis.TemperedTarget.at_posterior(size)
        moves = moves._replace(mixture=mixture, tempering=tempering)
    arguments = Space.of(target), moves, metropolis.Chains(thetas, None, None), (0,), 0, 1, 1
    return first_call(metropolis, "sweeps", lambda: metropolis.advance(*arguments))


def hamiltonian(target):
    size = len(target.names)
    geometry, w = Geometry.normal(np.zeros(size), np.eye(size)), np.zeros((devices.GPU_BATCH, size))
    return first_call(hmc, "trajectories", lambda: hmc.evaluate(Space.of(target), geometry, w))


def trajectories(target):
    u = zeros(target)
    return nuts.trajectories, Space.of(target), np.eye(len(u)), 0.1, u, key_data(0), 0, 1, 1, False


@pytest.fixture(scope="module")
def card():
    if not any(metadata.distributions(name="jax-cuda13-pjrt")) or not shutil.which("ptxas"):
        pytest.skip("JAX's CUDA plugin or ptxas is missing; on Linux, `make test-gpu` adds both")
    jax.devices()  # This registers the plugin.
    topology = topologies.get_topology_desc("h100", "cuda", target_config=H100, topology="1x1x1")
    return jax.NamedSharding(jax.sharding.Mesh(topology.devices, "card"), jax.P())


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_compiles_and_fits_in_memory(card, monkeypatch, name):
    monkeypatch.setattr(devices, "accelerated", lambda: True)
    function, *arguments = PROGRAMS[name]()
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *x: jax.tree.leaves(inspect.unwrap(function)(*structure.unflatten(x))))
    options = {k: v for k, v in internals.compiler_options if k != internals.OPTIMISATION}
    with own_settings():
        types = map(jax.typeof, leaves)
        shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=card) for x in types]
        lowered = flat.lower(*shapes)
        program = lowered.compile(options | {"xla_gpu_autotune_level": 0})  # Tuning needs a card.
    memory = program.memory_analysis()
    needed = memory.temp_size_in_bytes + memory.output_size_in_bytes
    print(f"{name}: {needed / 2**20:,.0f} MiB")
    assert 0 < needed <= limits.ARRAY_BYTES
