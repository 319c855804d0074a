"""Friction that no rate term describes leaves an energy as it is."""

import numpy as np
import pytest
import sympy
from helpers import flow, noisy

from skconserve import ConservationLawDiscoverer

T = np.arange(0, 30, 0.1)
STARTS = np.linspace(0.8, 1.5, 6)[:, None] * np.column_stack([np.cos(range(6)), np.sin(range(6))])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "force",
    [lambda q, v: -q - 0.12 * np.maximum(v, 0), lambda q, v: -q - q**3 - 0.12 * q**2 * v],
    ids=["one-sided", "at the ends"],
)
def test_no_term_follows_what_the_rate_lacks(force):
    paths = noisy(flow(lambda q, v: (v, force(q, v)), STARTS, T), 0.002)
    model = ConservationLawDiscoverer(dt=0.1, random_state=0).fit(paths)
    energy = sympy.expand(model.candidates_["formula"][0])
    symbols = sorted(energy.free_symbols, key=str)
    assert model.n_laws_ == 0 and energy.coeff(symbols[1], 2) > 0
    assert all(len(term.free_symbols) <= 1 for term in energy.args)
