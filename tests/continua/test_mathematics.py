"""Densities, derivatives and sums, against exact answers."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from media import LENGTH, slope, smooth

from skconserve._dynamics.slopes import rate_weights
from skconserve._kinds.atoms.atoms import Atoms
from skconserve._kinds.grid import grid as g
from skconserve._kinds.grid.densities import densities, monomials
from skconserve._kinds.grid.survey import ends_of, noise_floor, spectrum
from skconserve._kinds.sums.quadrature import node_weights, nodes_between
from skconserve._terms.formula import Formula, column_symbol
from skconserve._terms.splines import Spline
from skconserve._terms.totals import Total, Variable, Views, monomial


def ring(shape, n_fields=1):
    columns = np.arange(n_fields * np.prod(shape)).reshape(n_fields, *shape)
    return g.Grid(tuple("uvw"[:n_fields]), columns, tuple(g.Axis(n, LENGTH / n) for n in shape))


def test_the_densities_of_one_field_are_the_textbook_s():
    def spelt(order):
        return [" ".join(map(ring((8,)).label, keys)) for keys in densities(1, 1, order)]

    assert [spelt(order) for order in (2, 3, 4)] == [["u u"], ["u u u"], ["u u u u", "u_x u_x"]]
    assert set(spelt(6)) == {"u u u u u u", "u u u_x u_x", "u_x u_x u_x", "u_xx u_xx"}


@pytest.mark.parametrize(("n_fields", "shape", "order"), [(2, (48,), 6), (2, (24, 24), 4)])
def test_densities_are_independent_and_give_every_other_integral(n_fields, shape, order):
    fields = [smooth(shape, seed, width=0.3) for seed in range(120 * n_fields)]
    x, grid = torch.tensor(np.reshape(fields, (120, -1))), ring(shape, n_fields)
    few, every = (
        np.array(
            [Views(x).total(monomial(grid, k)) for k in listing(n_fields, len(shape), order)]
        ).T
        for listing in (densities, monomials)
    )
    assert np.linalg.matrix_rank(few / few.std(0), tol=1e-6) == few.shape[1] < every.shape[1]
    np.testing.assert_allclose(few @ np.linalg.lstsq(few, every, rcond=None)[0], every, atol=1e-7)


@given(st.integers(1, 4), st.integers(1, 3))
def test_a_spectral_derivative_is_exact(mode, order):
    x, k = torch.arange(32.0, dtype=torch.float64) / 4, mode * np.pi / 4
    expected = k**order * np.sin(k * x.numpy() + order * np.pi / 2)
    np.testing.assert_allclose(
        g.Axis(32, 0.25).derivative((k * x).sin(), order, 0), expected, atol=1e-10
    )


def test_open_ends_are_exact_for_a_polynomial_and_walls_reflect():
    x = torch.linspace(0, 1, 41, dtype=torch.float64)
    np.testing.assert_allclose(
        g.Axis(41, 0.025, g.OPEN).derivative(x**7, 2, 0), 42 * x**5, atol=1e-7
    )
    for ends, wave in (g.HELD, 1 + (np.pi * x).sin()), (g.MIRRORED, 1 + (np.pi * x).cos()):
        found = g.Axis(41, 0.025, ends).derivative(wave, 2, 0)
        np.testing.assert_allclose(found, -(np.pi**2) * (wave - 1), atol=1e-8)


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_ends_and_noise_are_read_from_the_field(noise):
    u = np.array([smooth((128,), seed) for seed in range(60)])
    errors = noise * np.random.default_rng(0).normal(size=u.shape)
    lines = {g.JOINED: u + errors, g.OPEN: (u + errors)[:, :100]}
    lines[g.REPEATED] = np.hstack([u, u[:, :1]]) + np.hstack([errors, -errors[:, 5:6]])
    assert [*map(ends_of, lines.values())] == [*lines]
    level, modes = noise_floor(spectrum(u + errors, True))
    assert level == pytest.approx(noise, rel=0.1, abs=1e-14) and (7 < modes < 20 or not noise)


def test_rate_weights_are_exact_at_uneven_times():
    t = np.array([[0, 0.3, 0.5, 1.1, 1.2]])
    assert rate_weights(t)[0] @ t[0] ** 4 == pytest.approx(4 * 0.5**3)


@pytest.mark.parametrize("cutoff", [np.inf, 1.7])
def test_pair_sums_take_the_nearest_image_of_each_pair_of_species(cutoff):
    rng, box, species = np.random.default_rng(0), np.array([3.0, 4.0]), np.arange(9) % 2
    x = rng.uniform(-6, 6, (2, 9, 4))
    atoms = Atoms(np.arange(36).reshape(9, 4), species, ("a", "b"), tuple(box), cutoff)
    knots = (*[0.0] * 5, *np.linspace(0, 2.5, 6), *[2.5] * 5)
    blank = Spline(Formula(column_symbol(0), (0,)), knots, (0.0,) * 10)
    curve = replace(blank, coefficients=tuple(rng.normal(size=10)))
    views, distance = Views(torch.tensor(x.reshape(2, -1))), Variable(atoms, (0, 1, 0), 0)
    breaks = np.unique(knots)
    weights = node_weights(views.variable(distance), views.weights(distance), breaks).numpy()
    potentials = views.total(Total((distance,), (curve,)))
    squares = views.total(monomial(atoms, [(1, 4)]))

    offset = curve.curve(np.array([cutoff]))[0] if cutoff < np.inf else 0
    gaps = (x[:, ::2, None, :2] - x[:, None, 1::2, :2] + box / 2) % box - box / 2
    for k, r in enumerate(np.linalg.norm(gaps, axis=3)):
        r = r[r < cutoff]
        by_quadrature = weights[k] @ blank.basis(nodes_between(breaks))
        np.testing.assert_allclose(by_quadrature, blank.basis(r).sum(0), atol=1e-11)
        np.testing.assert_allclose(potentials[k], np.sum(curve.curve(r) - offset))
        np.testing.assert_allclose(squares[k], np.sum(x[k, 1::2, 2:] ** 2))


@pytest.mark.parametrize("n", [16, 17])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_an_inverse_transform_is_given_a_real_field_s_spectrum(n, order, monkeypatch):
    """A library may do as it likes with an imaginary part of the first or the Nyquist mode."""
    irfft, given = torch.fft.irfft, []
    monkeypatch.setattr(torch.fft, "irfft", lambda w, n: given.append(w) or irfft(w, n))
    u = np.random.default_rng(0).normal(size=n)
    found = g.Axis(n, 0.5).derivative(torch.tensor(u), order, 0)
    np.testing.assert_allclose(given[0], np.fft.rfft(found), atol=1e-10)
    np.testing.assert_allclose(found, slope(u, order, length=n / 2), atol=1e-10)
