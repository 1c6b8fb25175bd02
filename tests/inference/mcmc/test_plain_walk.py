"""Without jumps, blackjax's random walk calls the proposal and the posterior density itself."""

import jax
import numpy as np
import pytest
from blackjax.mcmc import random_walk

from eccc_jax.inference.mcmc import metropolis
from eccc_jax.inference.mcmc.metropolis import BLOCK, Chains, Moves
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.seeds import key_data

CHAINS = 8


@jax.tree_util.register_static
class Tilted:
    """A normal likelihood and an exponential prior, which count how often they are traced."""

    def __init__(self):
        self.calls = 0

    def terms(self, theta):
        self.calls += 1
        terms = -0.5 * (theta**2).sum(), -theta.sum()
        return tuple(jax.numpy.where((theta > 0).all(), x, -np.inf) for x in terms)


@pytest.fixture(scope="module")
def walk():
    """Give a trace, and the number of calls of the density and the proposal inside the kernel."""
    density, inside, proposals = Tilted(), [], []
    build, propose = random_walk.build_additive_step, metropolis._student_t

    def kernel(*args):
        before = density.calls, len(proposals)
        result = build()(*args)
        inside.append((density.calls - before[0], len(proposals) - before[1]))
        return result

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(random_walk, "build_additive_step", lambda: kernel)
        patch.setattr(metropolis, "_student_t", lambda *x: proposals.append(x) or propose(*x))
        sweeps = compiled(metropolis.sweeps.__wrapped__, optimised=False)
        space, moves = Space(density, None), Moves(np.array([[0.6, 0.0], [0.2, 0.4]]))
        chains = np.ones((CHAINS, 2)), key_data(0), np.arange(CHAINS)
        return sweeps(space, moves, *chains, 0, BLOCK, 1), inside, density.calls


def test_the_kernel_makes_the_only_call_of_the_density_and_the_proposal(walk):
    _, inside, calls = walk
    assert inside == [(1, 1)]
    assert calls == 1


def test_the_trace_has_both_terms_of_each_kept_point_and_counts_the_moves(walk):
    trace, *_ = walk
    theta = trace.chains.theta
    expected = Chains(theta, -0.5 * (theta**2).sum(-1), -theta.sum(-1))
    jax.tree.map(np.testing.assert_allclose, trace.chains, expected)
    moved = np.diff(theta, axis=0, prepend=1.0).any(-1)
    np.testing.assert_array_equal(trace.accepted_walks, moved)
    assert not trace.inadmissible[moved].any()
    assert 0 < trace.inadmissible.sum() < (~moved).sum()
