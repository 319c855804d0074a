"""No table that can be read ends in an error from a linear solver."""

import numpy as np
import pytest
from helpers import fit, flow, uniform
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import squareform

from skconserve._common import solved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# Each takes the step, the number of the run, and the columns so far.
COLUMNS = {
    "counter": lambda k, s, _: k + s,
    "constant": lambda k, s, _: 2 + 0 * (k + s),
    "level": lambda k, s, _: s + 0 * k,
    "sign": lambda k, s, _: (-1) ** k * (s + 1),
    "copy": lambda k, s, columns: -columns[-1],
    "product": lambda k, s, columns: columns[0] * columns[-1],
    "step": lambda k, s, _: (k > 1) * (s + 1),
    "spike": lambda k, s, _: 1.0 * (k == 1) * (s == 0),
    "growth": lambda k, s, _: 10**k * (s + 1),
    "decay": lambda k, s, _: 0.1**k * (s + 1),
    "cycle": lambda k, s, _: (k + s) % 3,
}


@settings(max_examples=60)
@given(
    kinds=st.lists(st.sampled_from(list(COLUMNS)), min_size=2, max_size=5),
    shape=st.sampled_from([(1, 8), (1, 20), (2, 4), (4, 2), (4, 4), (3, 20), (9, 3)]),
    dynamics=st.sampled_from(["flow", "flow", "map"]),
)
@example(kinds=["counter", "sign", "growth", "product"], shape=(4, 4), dynamics="flow")
def test_a_degenerate_table_is_fitted(kinds, shape, dynamics):
    s, k = np.indices(shape, float)
    columns = []
    for kind in kinds:
        columns.append(COLUMNS[kind](k, s, columns or [k]))
    model = fit(np.stack(columns, axis=2), dynamics=dynamics)
    assert model.summary().startswith(f"{model.n_laws_} law")
    assert model.n_laws_ < len(kinds)


@settings(max_examples=15)
@given(
    kinds=st.lists(st.sampled_from(list(COLUMNS)), min_size=3, max_size=5),
    shape=st.sampled_from([(1, 8), (1, 60), (4, 4), (3, 20), (9, 3)]),
)
@example(kinds=["constant", "level", "counter"], shape=(3, 20))  # no state moves
def test_a_degenerate_table_with_an_input_is_fitted(kinds, shape):
    s, k = np.indices(shape, float)
    columns = []
    for kind in kinds:
        columns.append(COLUMNS[kind](k, s, columns or [k]))
    model = fit(paths := np.stack(columns, axis=2), input_columns=[-1])
    assert model.summary().startswith(f"{model.n_laws_} law") and model.score(paths) <= 1


@settings(max_examples=2)
@given(
    masses=st.lists(st.sampled_from([1.0, 1.0, 14.0]), min_size=3, max_size=3),
    n_runs=st.sampled_from([1, 2]),
    speed=st.sampled_from([0, 0.2]),
)
def test_a_degenerate_table_of_many_bodies_is_fitted(masses, n_runs, speed):
    n, n_axes, size = len(masses), 2, 2 * len(masses)
    rest = squareform(uniform(0.9, 1.3, n * (n - 1) // 2))[..., None]

    def springs(*state):
        q = np.reshape(state[:size], (n, n_axes, -1))
        gaps = q[:, None] - q
        tension = rest / (np.linalg.norm(gaps, axis=2) + np.eye(n)[..., None]) - 1
        forces = np.einsum("ijr,ijar->iar", tension, gaps) / np.reshape(masses, (n, 1, 1))
        return *state[size:], *forces.reshape(size, -1)

    starts = uniform(-1, 1, n_runs, 2 * size) * np.repeat([1, speed], size)
    model = fit(flow(springs, starts, np.linspace(0, 4, 110 // n_runs)).round(8), method="spectral")
    assert model.summary().startswith(f"{model.n_laws_} law")
    assert n_axes <= model.n_laws_ + model.candidates_["constraint"].sum()  # the momenta


def test_a_singular_system_gets_its_shortest_solution():
    np.testing.assert_allclose(solved(np.ones((2, 2)), np.array([2.0, 2.0])), [1, 1])
