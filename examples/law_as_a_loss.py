"""Does a neural ODE keep its energy better if the learned law is part of its loss?"""

import torch
from torch import Tensor, nn

from skconserve import ConservationLawDiscoverer
from skconserve.datasets import make_pendulum

STEP, STATES = 0.05, ["theta", "omega"]
data = make_pendulum(n_trajectories=12, duration=8, dt=STEP, noise=0.02, random_state=0)
swings = data.frame.groupby("trajectory").filter(lambda run: run["theta"].abs().max() < 2.5)
model = ConservationLawDiscoverer(**data.roles, random_state=0).fit(swings)
print("The learned law:", model.formulas_[0])

law = model.to_torch().float()
runs = torch.tensor(swings[STATES].to_numpy()).float().view(swings["trajectory"].nunique(), -1, 2)


def advance(field: nn.Module, x: Tensor, steps: int) -> Tensor:
    """Take steps of the midpoint rule."""
    for _ in range(steps):
        x = x + STEP * field(x + STEP / 2 * field(x))
    return x


def train(weight: float) -> nn.Module:
    torch.manual_seed(0)
    field = nn.Sequential(
        nn.Linear(2, 32), nn.SiLU(), nn.Linear(32, 32), nn.SiLU(), nn.Linear(32, 2)
    )
    optimiser = torch.optim.Adam(field.parameters(), 0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 500)
    now, later = runs[:, :-3].reshape(-1, 2), runs[:, 3:].reshape(-1, 2)
    for _ in range(500):
        rows = torch.randint(len(now), (256,))
        guess = advance(field, now[rows], 3)
        misfit, change = guess - later[rows], law(guess) - law(now[rows])
        optimiser.zero_grad()
        (misfit.square().mean() + weight * change.square().mean()).backward()
        optimiser.step()
        schedule.step()
    return field


def true_energy(x: Tensor) -> Tensor:
    return x[:, 1] ** 2 / 2 - x[:, 0].cos()


starts = runs[:, 0]
for name, weight in {"without the law": 0.0, "with the law": 30.0}.items():
    field = train(weight)
    with torch.no_grad():
        change = true_energy(advance(field, starts, 1000)) - true_energy(starts)
    print(f"Drift of the true energy over {1000 * STEP:g} units of time, {name}:", end=" ")
    print(f"{change.abs().median():.2g}")
