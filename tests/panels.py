"""Simulate panels for the tests of networks and breaks. Most share a shape, to compile once."""

import numpy as np
import pandas as pd
import plain

import eccc_jax as ej

ROWS = 1201


def panel(links, rows=ROWS, series="abc", seed=0, own=(0.07, 0.88)):
    """Simulate a correlated Student-t GARCH on business days. `links` adds parameters."""
    params = {f"omega[{x}]": 1 - sum(own) for x in series}
    params |= {
        f"{key}[{x},{x}]": value for key, value in zip("AB", own, strict=True) for x in series
    }
    params |= {f"rho[{y},{x}]": 0.5 for x in series for y in series if y > x}
    y = plain.simulate(ej.Model(), params | {"nu": 8.0} | links, rows, seed)
    return y.set_axis(pd.bdate_range("2010-01-04", periods=rows))


def shifted(y, row, factor):
    return y.mul(np.where(np.arange(len(y)) >= row, factor, 1.0), axis=0)


A_INTO_B = {"A[b,a]": 0.2, "A[b,b]": 0.03, "B[b,b]": 0.7}
CALM = panel({}, series="ab", seed=1)
"""This pair has no links, nor the spurious break that one series in twenty seems to have."""
