import numpy as np
import pytest
import sympy
from helpers import ROLES, x, y, z
from hypothesis import given
from hypothesis import strategies as st
from sklearn.frozen import FrozenEstimator

from skconserve import ConservationLawDiscoverer, SVDRankTransformer, datasets

GUESSES = [x + y + z, 1e-6 * x * y * z, (x + y + z) ** 2, sympy.log(x * y * z)]
CALLABLES = [
    lambda r: r.sum(1),
    lambda r: 1e-6 * r.prod(1),
    lambda r: r.sum(1) ** 2,
    lambda r: np.log(r.prod(1)),
]


@pytest.mark.parametrize("guesses", [GUESSES, CALLABLES])
def test_functions_of_two_laws_have_rank_two(table, guesses):
    ranker = SVDRankTransformer(guesses, **ROLES).fit(table)
    assert ranker.rank_ == 2
    states = table[["x", "y", "z"]]
    np.testing.assert_allclose(
        ranker.transform(table), np.column_stack([states.sum(axis=1), 1e-6 * states.prod(axis=1)])
    )


@pytest.mark.parametrize(("n_vortices", "rank"), [(2, 3), (3, 4)])
def test_the_four_laws_of_vortices(n_vortices, rank):
    data = datasets.make_point_vortices(n_vortices, duration=10, random_state=0)
    ranker = SVDRankTransformer(data.formulas, **ROLES, parameter_columns=data.parameter_columns)
    assert ranker.fit(data.frame).rank_ == rank


def test_stacked_mode_is_the_svd_of_the_papers_matrix(table):
    a, b, c = table[["x", "y", "z"]].to_numpy().T
    columns = [
        np.ones(3 * len(a)),
        np.concatenate([b * c, a * c, a * b]),
        np.tile(2 * (a + b + c), 3),
    ]
    expected = np.linalg.svd(np.transpose(columns), compute_uv=False)
    ranker = SVDRankTransformer(
        [x + y + z, x * y * z, (x + y + z) ** 2], mode="stacked", **ROLES
    ).fit(table)
    np.testing.assert_allclose(ranker.singular_values_, expected)
    np.testing.assert_allclose(ranker.explained_ratio_, expected**2 / (expected**2).sum())
    assert ranker.transform(table).shape[1] == ranker.rank_


@given(st.integers(-30, 30), st.permutations(range(4)))
def test_rank_ignores_scale_and_order(table, power, order):
    guesses = [10.0**power * GUESSES[order[0]], *(GUESSES[k] for k in order[1:])]
    assert SVDRankTransformer(guesses, **ROLES).fit(table.iloc[::40]).rank_ == 2


def test_constants_have_rank_zero(table):
    assert SVDRankTransformer([sympy.S(3)], **ROLES).fit(table).transform(table).shape == (
        len(table),
        0,
    )


def test_estimators_are_cloned_unless_frozen(table, model):
    fresh = ConservationLawDiscoverer(**ROLES)
    assert SVDRankTransformer(fresh).fit(table).rank_ == 2
    assert not hasattr(fresh, "n_laws_")
    frozen = SVDRankTransformer(FrozenEstimator(model)).fit(table.head(500))
    assert frozen.estimator_ is model
    np.testing.assert_array_equal(frozen.transform(table), model.predict(table))


@pytest.mark.parametrize(
    ("guesses", "message"),
    [
        (["x + y"], "Text is not evaluated"),
        ([sympy.Symbol("w")], r"\['w'\]"),
        ([sympy.log(x - 1)], "not finite"),
        ([lambda r: r], "one value per row"),
    ],
)
def test_bad_guesses(table, guesses, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SVDRankTransformer(guesses, **ROLES).fit(table)


def test_whatever_a_formula_may_hold_is_differentiated(table):
    corners = (x - 1) ** 2 * sympy.sign(x - 1) + sympy.Max(y, 0.5) * sympy.Heaviside(y)
    special = sympy.elliptic_k(z / 20) + sympy.Min(x, y, 0.7)
    ranker = SVDRankTransformer([corners, sympy.exp(corners / 9), special], **ROLES).fit(table)
    assert ranker.support_.tolist() == [0, 2]
    expected = (table.x - 1) * abs(table.x - 1) + table.y.clip(0.5)
    np.testing.assert_allclose(ranker.transform(table)[:, 0], expected)
