"""The grammar names curves that are given as values, with no trajectories."""

import numpy as np
import pytest
import sympy
import torch
from helpers import unit_scaling
from sympy import atan, cos, cosh, exp, log, sqrt, tanh

from skconserve._compute import Compute
from skconserve._solve.naming.batch import Batch
from skconserve._solve.naming.curves import is_pile
from skconserve._solve.naming.grammar import WAVES, Atom, Skeleton, broad_sums, skeletons
from skconserve._solve.naming.matching import Curve, Matcher, Name
from skconserve._solve.naming.spelling import spelled
from skconserve._terms.features import Identity
from skconserve._terms.formula import Formula, column_symbol
from skconserve._terms.splines import Spline

CPU, t = Compute(torch.device("cpu")), sympy.Symbol("t")
FORM = Formula(column_symbol(0), (0,))


def terms_at(name, nodes, points):
    terms = spelled(name, FORM, nodes, "", unit_scaling(1), CPU)
    ones = np.ones(len(points))
    factors = ([f.values(points[:, None]) - f.shift for f in term] for term in terms)
    return np.array([np.prod([ones, *found], axis=0) for found in factors])


@pytest.mark.parametrize(
    ("function", "low", "high"),
    [
        (cos(2.3 * t + 0.4), -1, 2),
        ((t + 1.5) ** -1.7, 0, 2),
        (log(cosh(0.8 * t)), -3, 3),
        (exp(cos(1.5 * t)), -2, 2),
        (t * atan(2 * t), -2, 2),
        (1 / (0.4 + sqrt(t**2 + 0.3)), 0.2, 2),
        ((1 - exp(-0.7 * t)) / t, 0.5, 4),
        (t**2 + (0.5 + (t - 0.3) ** 2) ** -1.5, -2, 2),
        (t * log(t) + 2 * (3 - t) * log(3 - t), 0.6, 2.4),
        (1 / t + tanh(1.5 * (t - 1.4)), 0.5, 2),
        ((t - 7) ** -9 - 2 * (t - 7) ** -4, 8, 8.8),
    ],
    ids=str,
)
def test_a_name_holds_beyond_its_curve(function, low, high):
    nodes, true = np.linspace(low, high, 36), sympy.lambdify(t, function)
    matrix = np.eye(36) / np.ptp(true(nodes))
    curve = Curve(nodes, matrix, matrix @ true(nodes), lambda rest: 24 * np.log(rest + 1e-22))
    lots = (names for names, _ in Matcher(curve, CPU).names())
    name = next(names[0] for names in lots if names and names[0].score < curve.misfit(1e-18))
    weights = np.linalg.lstsq(terms_at(name, nodes, nodes).T, true(nodes), rcond=None)[0]
    beyond = high + np.ptp(nodes) * np.array([0.1, 0.3])
    np.testing.assert_allclose(weights @ terms_at(name, nodes, beyond), true(beyond), rtol=1e-7)


@pytest.mark.parametrize("middle", [0.0, 5.0, -300.0, 2e4])
def test_a_wave_far_from_zero_must_state_its_phase(middle):
    nodes = CPU.tensor(middle + np.linspace(-1, 1, 9))
    for wave in (wave for wave in WAVES if wave.rates):
        batch = Batch([Skeleton((Atom((wave,)),))], np.zeros(1, int), 3, CPU)
        values = batch.evaluate(nodes, CPU.tensor(np.full((1, 3), 2.0)))[0]
        assert bool(values.isfinite().all()) == (bool(wave.centres) or abs(middle) < 100)


def test_every_skeleton_is_spelled_as_it_is_evaluated():
    nodes, checked = np.linspace(0.3, 1.2, 9), 0
    for skeleton in (skeletons() + broad_sums())[::7]:
        parameters = np.array([starts[0] for starts in skeleton.starts])
        batch = Batch([skeleton], np.zeros(1, int), len(parameters) + 1, CPU)
        atoms = batch.evaluate(CPU.tensor(nodes), CPU.tensor([[*parameters, 0]]))[0][0].numpy()
        if np.isfinite(atoms).all() and not any("log" in str(a.chain[1:]) for a in skeleton.atoms):
            found = terms_at(Name(0, skeleton, parameters, ()), nodes, nodes)[1:]
            np.testing.assert_allclose(found, atoms, rtol=1e-9, err_msg=str(skeleton))
            checked += 1
    assert checked > 100


def test_a_law_is_a_pile_by_its_named_terms_alone():
    powers = [(Identity(0),) * n for n in range(1, 8)]
    curve = (Spline.blank(Formula(column_symbol(0), (1,)), 32, label=0),)
    assert not is_pile([*powers[:6], curve], width=2)  # five numbers, and the scale
    assert is_pile([*powers, curve], width=2)
