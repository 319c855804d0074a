"""From a robot arm's log to its inertia, gravity and friction."""

import sympy

from skconserve import ConservationLawDiscoverer, datasets
from skconserve.plotting import plot_overview

# The log has the angles a and b, their rates u and v, and the motors' torques.
arm = datasets.make_robot_arm(random_state=0)
model = ConservationLawDiscoverer(
    time_column="t", trajectory_column="trajectory", input_columns=["tau1", "tau2"], random_state=0
).fit(arm.frame)
print(model.summary())
a, b, u, v, tau1 = sympy.symbols("a b u v tau1")


def in_si_units(energy: sympy.Expr, rate: sympy.Expr) -> dict[str, float]:
    """Any multiple of the energy balances too. Torque times rate is power, which fixes the unit."""
    stored, power = energy.as_coefficients_dict(), rate.as_coefficients_dict()
    found = {
        "inertia about the shoulder (kg m^2)": 2 * stored[u**2],
        "inertia about the elbow (kg m^2)": 2 * stored[v**2],
        "their coupling (kg m^2)": stored[u * v * sympy.cos(a - b)],
        "gravity on the upper link (N m)": -stored[sympy.cos(a)],
        "gravity on the lower link (N m)": -stored[sympy.cos(b)],
        "friction of the shoulder (N m s)": power[v**2] - power[u**2],
        "friction of the elbow (N m s)": -power[v**2],
    }
    return {name: float(value / power[tau1 * u]) for name, value in found.items()}


rates = model.rates_
rate = sum((rates["value"] * rates["term"])[rates["candidate"] == 0])
found, truth = in_si_units(model.formulas_[0], rate), in_si_units(arm.formulas[0], arm.rates[0])
print(f"\n{'':38}{'found':>8}{'true':>8}")
for name, value in found.items():
    print(f"{name:38}{value:8.4f}{truth[name]:8.4f}")

# The books, and a simulation, on torques that the fit has not seen.
fresh = datasets.make_robot_arm(n_trajectories=1, random_state=1).frame
plot_overview(model, fresh).savefig("robot_arm.png", dpi=90)
print("\nWrote robot_arm.png")
