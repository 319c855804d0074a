"""The one source of verdicts, on laws whose truth is known exactly."""

import numpy as np
import pytest
from helpers import law_of
from plants import SPRING, f, record, v, x

from skconserve._data.preparation import prepare
from skconserve._data.roles import resolve_schema
from skconserve._data.sample import testing_sample as sample_for_tests
from skconserve._data.table import read_table
from skconserve._inference import criteria
from skconserve._inference.ledger import Ledger
from skconserve._inference.testbed import Testbed
from skconserve._inference.verdict import Standard, Verdict, judge
from skconserve._terms.products import to_products

ENERGY = {(1, 1): 1.0, (0, 0): 1.6, (0, 0, 0, 0): 0.35}
FREE = {x: v, v: -1.6 * x - 0.7 * x**3}


def bed_of(field, is_driven=False, has_rate=True):
    frame = record(field, 5, 12)
    table = read_table(frame if is_driven else frame.drop(columns="f"))
    roles = {"time_column": "t", "trajectory_column": "trajectory"}
    schema = resolve_schema(table, roles | {"input_columns": ["f"] if is_driven else None})
    dataset = prepare(table, schema, "a test", np.random.default_rng(0))
    return Testbed(
        dataset, sample_for_tests(dataset), Ledger.of(dataset, None) if has_rate else None
    )


def verdict(bed, terms, known=(), **standard):
    return judge(law_of(bed.sample, terms), bed, known, Standard(**standard), lead=0)


def rate_of(candidate):
    """Return the rate's coefficients, by the columns of their terms."""
    terms = candidate.rate.terms
    columns = (tuple(factor.column for factor in term) for term in to_products(terms.basis))
    return dict(zip(columns, terms.coefficients[:, 0], strict=True))


@pytest.fixture(scope="module")
def closed():
    return bed_of(FREE, has_rate=False)


def test_a_true_energy_is_conserved_and_a_slightly_wrong_one_is_not(closed):
    assert verdict(closed, ENERGY).verdict is Verdict.CONSERVED
    wrong = verdict(closed, ENERGY | {(0, 0, 0, 0): 0.33})
    assert wrong.verdict is Verdict.APPROXIMATE and wrong.fails(criteria.MISFIT)
    assert verdict(closed, {(0,): 1.0, (1,): 1.0}).verdict is Verdict.REJECTED


def test_a_multiple_of_a_known_law_is_rejected(closed):
    double = verdict(closed, {k: 2 * c for k, c in ENERGY.items()}, [verdict(closed, ENERGY)])
    assert double.verdict is Verdict.REJECTED and double.fails(criteria.INDEPENDENCE)


def test_rate_terms_give_a_conserved_law_no_rate():
    found = verdict(bed_of(FREE), ENERGY)
    assert found.verdict is Verdict.CONSERVED and found.rate is None


@pytest.mark.parametrize("friction", [0.01, 0.9])
def test_a_leak_gets_its_rate_and_is_never_balanced(friction):
    found = verdict(bed_of(FREE | {v: FREE[v] - friction * v}), ENERGY)
    assert found.verdict is Verdict.APPROXIMATE and found.rate.accounts
    assert rate_of(found) == pytest.approx({(1, 1): -2 * friction}, rel=1e-5)


def test_tol_keeps_a_leaking_law_with_its_rate():
    found = verdict(bed_of(FREE | {v: FREE[v] - 0.01 * v}), ENERGY, tol=0.1)
    assert found.verdict is Verdict.CONSERVED
    assert rate_of(found) == pytest.approx({(1, 1): -0.02}, rel=1e-5)


def test_a_driven_energy_is_balanced_and_a_virial_is_not():
    bed = bed_of(SPRING, is_driven=True)
    found = verdict(bed, ENERGY)
    assert found.verdict is Verdict.BALANCED
    assert rate_of(found) == pytest.approx({(1, 2): 1.8, (1, 1): -0.7}, rel=1e-5)
    assert not verdict(bed, {(0, 1): 1.0, (0, 0): 0.175}).holds


def test_a_law_that_the_drive_leaves_alone_is_conserved():
    """The drive only changes how fast the state goes round a circle."""
    found = verdict(bed_of({x: (2 + f) * v, v: -(2 + f) * x}, True), {(0, 0): 1.0, (1, 1): 1.0})
    assert found.verdict is Verdict.CONSERVED and found.rate is None
