import contextlib

import jax
import pytest


@pytest.fixture
def compilations():
    """A context that lists what JAX lowers for compilation inside it."""

    @contextlib.contextmanager
    def record():
        made = []

        def listen(event, duration, **details):
            if event.endswith("jaxpr_to_mlir_module_duration"):
                made.append(details)

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            jax.jit(lambda x: x + 1)(0)
            assert made.pop(), "JAX no longer reports its compilations under this name"
            yield made
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)

    return record
