import re

import numpy as np
import pytest
from helpers import circles, fit, flow, noisy, uniform

from skconserve import ExtrapolationWarning, load, save

pytestmark = pytest.mark.filterwarnings("error::skconserve.ExtrapolationWarning")


@pytest.fixture(scope="module")
def spiral():
    """It grows by a tenth per unit time, and was seen up to a radius of about 2."""
    t = np.linspace(0, 7, 150)
    paths = flow(lambda a, b: (b + a / 10, b / 10 - a), uniform(-0.7, 0.7, 12, 2), t)
    return fit(noisy(paths, 0.02), dt=t[1], degree=1)


def test_an_exact_field_is_trusted_far_from_the_data(model):
    np.testing.assert_allclose(model.vector_field([[30, 20, 1]]), [[570, -580, 10]])
    assert np.isfinite(model.simulate([30, 1, 1], [0, 0.01])).all()


def test_a_noisy_field_names_the_rows_that_are_a_guess(spiral):
    assert spiral.vector_field([[1, 0]]).shape == (1, 2)
    message = "in 1 of 3 rows. The first is row 2, outside the training region: 'x1'"
    with pytest.warns(ExtrapolationWarning, match=message):
        spiral.vector_field([[1, 0], [0, -1], [0, 30]])


def test_a_simulation_says_from_when_it_is_a_guess_even_between_its_outputs(spiral):
    with pytest.warns(ExtrapolationWarning, match="That is start 1; 1 of 2") as caught:
        spiral.simulate([[1e-3, 0], [1, 0]], [0, 40])
    when = float(re.search(r"at t = (\d+\.?\d*)", str(caught[0].message))[1])
    assert 7 < when < 25
    assert np.isfinite(spiral.simulate([1, 0], [0, 0.6 * when])).all()


@pytest.mark.filterwarnings("ignore:The state column")
def test_one_exact_orbit_does_not_determine_the_field_inside_it():
    (orbit,) = circles(1)
    model = fit(orbit)
    assert model.vector_field(orbit).shape == orbit.shape
    with pytest.warns(ExtrapolationWarning, match="inside the range of the data"):
        model.vector_field([[0.05, 0.1]])


def test_the_doubt_is_stored(spiral, tmp_path):
    save(spiral, tmp_path / "spiral.skc")
    doubts = (m._result.model.field.doubt for m in (spiral, load(tmp_path / "spiral.skc")))
    np.testing.assert_array_equal(*(doubt.values(uniform(-9, 9, 5, 2)) for doubt in doubts))
