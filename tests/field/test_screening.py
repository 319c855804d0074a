import numpy as np
import torch
from helpers import fit, flow, uniform

from skconserve._field.screening import orthogonal_least_squares, whitened


def test_each_target_picks_its_own_columns_from_more_than_there_are_rows():
    columns = np.random.default_rng(0).normal(size=(300, 80))
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    targets = np.array([[3, -2, 1] @ columns[[7, 250, 31]], [1, 1, 1] @ columns[[0, 7, 299]]])
    picks = orthogonal_least_squares(torch.tensor(columns), torch.tensor(targets), 3)
    assert np.sort(picks.numpy()).tolist() == [[7, 31, 250], [0, 7, 299]]


def test_whitening_parts_columns_that_are_nearly_parallel_and_keeps_a_solution():
    columns = torch.tensor(100 + np.random.default_rng(0).normal(size=(200, 50)))
    mixed, aims = whitened(columns, columns[3:4] - columns[8:9], 1e-12)
    assert (mixed @ mixed.T).triu(1).abs().max() < 0.7
    assert sorted(orthogonal_least_squares(mixed, aims, 2)[0].tolist()) == [3, 8]


def test_a_wide_network_of_reactions_is_simulated():
    rng, n = np.random.default_rng(0), 40
    left, right, made = np.array([rng.choice(n, 3, replace=False) for _ in range(60)]).T
    changes = np.eye(n)[made] - np.eye(n)[left] - np.eye(n)[right]

    def field(*c):
        c = np.array(c)
        return changes.T @ (c[left] * c[right] - 0.5 * c[made])

    t = np.linspace(0, 1, 50)
    paths = flow(field, uniform(0.2, 1.5, 103, n), t)
    model = fit(paths[3:], dt=t[1], method="spectral", degree=1)
    np.testing.assert_allclose(model.simulate(paths[:3, 0], t), paths[:3], atol=1e-4)
