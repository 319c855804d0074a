"""`max_time` and `verbose`, on a clock that the tests move themselves."""

from itertools import count
from threading import Semaphore

import numpy as np
import pytest
from helpers import ROLES, fit

from skconserve import FirstIntegralRegressor, _watch, load, save
from skconserve._watch import Watch

NETWORKS = {"method": "penalty", "hidden_layer_sizes": (8,), "max_iter": 50}


@pytest.fixture
def ticking(monkeypatch):
    """A second passes whenever the clock is read."""
    monkeypatch.setattr(_watch, "monotonic", count().__next__)


@pytest.fixture
def stop_at(monkeypatch):
    """The time runs out when a stage begins."""

    def arrange(stage):
        now, begin = [0.0], Watch.begin

        def jump(watch, text, *rest):
            now[0] += 1e6 * text.startswith(stage)
            begin(watch, text, *rest)

        monkeypatch.setattr(_watch, "monotonic", lambda: now[0])
        monkeypatch.setattr(Watch, "begin", jump)

    return arrange


@pytest.mark.parametrize("ticks", [1, 20, 60, 90])
@pytest.mark.parametrize("options", [{}, NETWORKS | {"init": "random"}])
def test_a_fit_can_end_anywhere_with_true_laws_and_a_field(ticking, noisy_table, ticks, options):
    with pytest.warns(UserWarning, match=f"max_time={ticks}, so more laws may exist"):
        model = fit(noisy_table, max_time=ticks, **options)
    assert set(map(str, model.formulas_)) <= {"x + y + z", "x*y*z", "None"}
    assert "max_time" in model.summary() and "Nothing is conserved" not in model.summary()
    np.testing.assert_allclose(model.vector_field([[1, 0.5, 0.3]]), [[0.2, -0.35, 0.15]], atol=0.1)


def test_the_laws_so_far_are_kept_and_stored(stop_at, table, tmp_path):
    stop_at("seeking law 2")
    with pytest.warns(UserWarning, match="max_time"):
        save(fit(table, max_time=5), tmp_path / "model")
    model = load(tmp_path / "model")
    assert (str(model.formulas_), model.max_time) == ("[x + y + z]", 5)
    assert "more laws may exist" in " ".join(model.summary().split())


def test_formulas_stand_in_for_networks_that_had_no_time(stop_at, table):
    stop_at("training")
    with pytest.warns(UserWarning, match="max_time"):
        assert str(fit(table, max_time=5, **NETWORKS).formulas_) == "[x + y + z, x*y*z]"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_regressor_still_gets_a_candidate(stop_at, table):
    stop_at("seeking law 1")
    assert FirstIntegralRegressor(**ROLES, max_time=5).fit(table).n_laws_ == 1


@pytest.mark.filterwarnings("error")
def test_a_search_that_finished_in_time_says_nothing(stop_at, table):
    stop_at("learning the field")
    assert fit(table, max_time=5).n_laws_ == 2


@pytest.mark.parametrize("value", [0, -1, "soon", np.nan])
def test_a_wrong_limit_is_refused(table, value):
    with pytest.raises(ValueError, match="max_time must be a number above 0"):
        fit(table, max_time=value)


def test_progress_is_repeated_within_a_long_stage(monkeypatch):
    lines, printed = [], Semaphore(0)
    monkeypatch.setattr(_watch, "_INTERVAL", 1e-3)
    monkeypatch.setattr("builtins.print", lambda text, **_: (lines.append(text), printed.release()))
    watch = Watch(verbose=True)
    watch.begin("seeking law 3", 2)
    watch.saw(0.0123)
    with watch.reporting():
        assert all(printed.acquire(timeout=60) for _ in range(4))
    assert lines[3].endswith("seeking law 3; laws so far: 2; best drift 1.2e-02")
