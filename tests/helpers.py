"""Small systems and named assertions for the tests."""

from itertools import combinations

import numpy as np
import sympy
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer
from skconserve._data.preparation import Dataset, prepare
from skconserve._data.roles import resolve_schema
from skconserve._data.sample import draw_sample
from skconserve._data.scaling import Scaling
from skconserve._data.table import read_table
from skconserve._estimators.arguments import check_settings
from skconserve._inference.testbed import Testbed
from skconserve._inference.verdict import Standard, judge
from skconserve._kinds.kind import Search
from skconserve._kinds.table.table import PlainTable
from skconserve._terms.basis import Basis
from skconserve._terms.expansion import Expansion
from skconserve._terms.features import Features, Identity
from skconserve._terms.products import to_basis

ROLES = {"time_column": "t", "trajectory_column": "trajectory"}
x, y, z = sympy.symbols("x y z")


def fit(X, **options):
    roles = ROLES if hasattr(X, "columns") else {}
    return ConservationLawDiscoverer(**{**roles, "random_state": 0, **options}).fit(X)


def flow(field, starts, t):
    """Return accurate paths (starts, times, states) of a field that takes the coordinates."""
    starts = np.asarray(starts, float).T
    solution = solve_ivp(
        lambda _, state: np.ravel(field(*state.reshape(starts.shape))),
        (t[0], t[-1]),
        starts.ravel(),
        "DOP853",
        t,
        rtol=1e-12,
        atol=1e-13,
    )
    return solution.y.reshape(*starts.shape, -1).transpose(1, 2, 0)


def lotka_volterra(x, y, z):
    return x * (y - z), y * (z - x), z * (x - y)


def sheared_energy(q, p):
    """A law with no structure that the search knows, and with poles that stall polynomials."""
    q = q + np.sin(p) / 2
    return (p**2 / (1 + 2 * q**2) + q**2) / 2


def sheared_field(q, p):
    q = q + np.sin(p) / 2
    force = 2 * q * p**2 / (1 + 2 * q**2) ** 2 - q
    return p / (1 + 2 * q**2) - force * np.cos(p) / 2, force


def uniform(low, high, *shape, seed=0):
    return np.random.default_rng(seed).uniform(low, high, shape)


def noisy(paths, level, seed=0):
    return paths + level * paths.std((0, 1)) * np.random.default_rng(seed).normal(size=paths.shape)


def circles(n_runs=20):
    phase = np.linspace(0, 12, 300) + uniform(0, 7, n_runs, 1)
    return uniform(0.5, 2, n_runs, 1, 1) * np.stack([np.cos(phase), -np.sin(phase)], axis=2)


def sample_of(paths):
    """Return the rows that the conservation test would see."""
    table = read_table(paths)
    dataset = prepare(table, resolve_schema(table, {}), "a test", np.random.default_rng(0))
    return draw_sample(dataset, 7500, 80_000, burst=25, reach=1.0)


def law_of(sample, terms):
    """Build a polynomial in the user's units from {term: coefficient}."""
    products = [tuple(map(Identity, term)) for term in terms]
    return Expansion(to_basis(products, sample.scaling), np.array([[*terms.values()]]).T)


def unit_scaling(d, n_parameters=0):
    n = d + n_parameters
    return Scaling(np.zeros(n), np.ones(n), -np.ones(n), np.ones(n), d, [], [])


def polynomial(d, *outputs):
    """Build an expansion from one {term: coefficient} per output."""
    terms = tuple(sorted({term for output in outputs for term in output}))
    features = Features(unit_scaling(d), tuple(Identity(j) for j in range(d)))
    coefficients = [[output.get(term, 0.0) for output in outputs] for term in terms]
    return Expansion(Basis(features, terms), np.reshape(coefficients, (len(terms), len(outputs))))


def finite_differences(function, rows, n_states, h=1e-6):
    steps = h * np.eye(rows.shape[1])[:n_states]
    return np.stack([(function(rows + e) - function(rows - e)) / (2 * h) for e in steps], axis=-1)


def sine_to_span(found, truth):
    """Return the worst law's median sine to the true span; both are (rows, laws, states)."""
    found = found / np.linalg.norm(found, axis=2, keepdims=True)
    frame = np.linalg.qr(truth.transpose(0, 2, 1))[0]
    outside = found - found @ frame @ frame.transpose(0, 2, 1)
    return np.median(np.linalg.norm(outside, axis=2), axis=0).max()


def assert_antisymmetric(tensor):
    assert np.abs(tensor).max() > 0
    for a, b in combinations(range(1, tensor.ndim), 2):
        np.testing.assert_allclose(tensor.swapaxes(a, b), -tensor, atol=1e-12)


def assert_skew_gradient_form(model, X):
    field, gradients = model.skew_tensor(X), model.gradient(X)
    assert_antisymmetric(field)
    for k in reversed(range(model.n_laws_)):
        field = np.einsum("n...j,nj->n...", field, gradients[:, k])
    np.testing.assert_allclose(field, model.vector_field(X), rtol=1e-6, atol=1e-9)


def assert_kept(model, paths, atol=1e-10):
    values = model.predict(paths).reshape(*paths.shape[:2], -1)
    assert values.size
    np.testing.assert_allclose(values - values[:, :1], 0, atol=atol)


def assert_formulas_predict(model, table):
    table = table.iloc[:: max(len(table) // 50, 1)]
    for formula, values in zip(
        model.formulas_, model.predict(table).reshape(len(table), -1).T, strict=True
    ):
        symbols = list(formula.free_symbols)
        function = sympy.lambdify(symbols, formula, dummify=True)
        found = function(*(table[symbol.name].to_numpy(float) for symbol in symbols))
        np.testing.assert_allclose(found, values, rtol=1e-7, atol=1e-7 * values.std())


def paths_in(potential, span, n_runs=16):
    """Return runs of a unit mass in a potential of x0, from starts within `span`."""
    force = sympy.lambdify(q := sympy.Symbol("x0"), -potential.diff(q))
    starts = np.column_stack([uniform(*span, n_runs), uniform(-0.5, 0.5, n_runs, seed=1)])
    return flow(lambda q, p: (p, force(q)), starts, np.linspace(0, 14, 200))


def assert_same_law(found, truth, rows, rtol):
    """Compare gradients, up to one factor, and allow the formula no idle term."""
    symbols = sorted(truth.free_symbols, key=str)
    a, b = (sympy.lambdify(symbols, [f.diff(s) for s in symbols]) for f in (found, truth))
    a, b = (np.ravel(np.broadcast_arrays(*g(*rows.T), rows[:, 0])[:-1]) for g in (a, b))
    np.testing.assert_allclose(a * (a @ b) / (a @ a), b, rtol=rtol, atol=rtol * b.std())
    assert len(sympy.Add.make_args(found)) == len(sympy.Add.make_args(truth))


def verdict_on(law, sample, known=()):
    """Return the candidate that the test makes of a function without a rate."""
    dataset = Dataset(sample.data, sample.scaling, sample.sampling, sample.is_held, [])
    return judge(law, Testbed(dataset, sample), known, Standard())


def problem_of(paths):
    """Return what a solver is given for the first law."""
    table, estimator = read_table(paths), ConservationLawDiscoverer(random_state=0)
    dataset = prepare(table, resolve_schema(table, {}), "a test", np.random.default_rng(0))
    kind = PlainTable(dataset, dataset.scaling, check_settings(estimator.get_params()), [])
    return kind.problem(Search(kind))
