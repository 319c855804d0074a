"""The limits that the conservation test, the score and `check` set figures against, with reasons.

The numbers by which a figure is measured, and some factors on these limits, are beside the code
that uses them. Distances are in deviations of the states. A run's radius is its radius of
gyration.
"""

# Standard errors by which a leak must exceed its limit to be shown, and stay below to be ruled out.
# About ten rate terms are tried, and a false alarm costs a true law.
SHOWN, RULED_OUT = 4.0, 3.0

# The same where there is one test: of the drift that the state explains, or of a trend.
CONFIDENCE = 3.5

# The leak over a run, in radii, that the data must be good enough to rule out. Slight friction
# takes less than the first over a short arc. A plain total cannot bend to hide any of its leak.
LEAK, LEAK_IF_LINEAR = 0.05, 0.075

# The drift that is put down to a solver, in radii. Any is allowed the first. A loose one leaves
# kinks where its steps join, and is allowed so many times those, up to the second.
SOLVER, LOOSE_SOLVER, PER_KINK = 0.003, 0.02, 1e4

# That is for a run of so many radii, about twice round. A shorter one gets less.
SOLVER_PATH = 12.0

# The share of a table's path on which a formula must be defined. A state that decays into the
# noise has done much of its moving by then.
DOMAIN = 0.4

# Deviations of the noise that a row must keep from a singularity. Closer than this, a logarithm
# is biased by more than a tenth of its noise.
CLEARANCE = 6.0

# The discretisation floor: a fixed-step integrator, or a fit that approximates a law, leaves
# this much drift that depends on the state.
FLOOR = 3e-4

# The floor for a network trained by Adam, which stalls this far from a law that it follows,
# and for one that is polished on the drift itself, with no formula to confirm it.
NETWORK_FLOOR, POLISHED_FLOOR = 2e-2, 6e-3

# The equivalence margin, as a share of the errors. Coefficients fitted to noisy data leave less.
MARGIN = 0.12

# The share of a run's radius that the data must be good enough to rule out as drift. A long
# formula bends to any flow, so it must do better.
DISTANCE, DISTANCE_IF_LONG = 0.03, 0.01

# The largest correlation from row to row that is put down to noise, as of a sensor's filter.
MOST_CORRELATION = 0.9

# Such noise leaves a slow drift of so many times its first differences, which is 3.
COLOURED = (MOST_CORRELATION / (1 - MOST_CORRELATION)) ** 0.5

# The change of a law's own values, as a share of that of its parts and of its spread between runs.
# A short formula on runs that go round cannot bend to them, and gets more room.
OWN_CHANGE, OWN_CHANGE_IF_ROUND = 0.15, 0.3

# The first of those with the noise left in, where many runs allow noise to be averaged out.
# Terms that are mere noise give 1 or more.
FLUCTUATION = 0.8

# What is still worth a look: over one cycle, this distance (in radii, per state) and own change.
NEAR_DISTANCE, NEAR_CHANGE = 0.2, 0.45

# The share of variance above which the state explains something. It explains less of an adaptive
# solver's error, which depends on where the steps fall, and nearly all of friction. Where it
# explains the time, the data lie in a flow box, in which every flow has integrals.
EXPLAINED = 0.5

# A regression on the state with fewer columns than this misses much of plain friction.
FEWEST_COLUMNS = 15

# A short formula may leak by this share of its spread within one window.
SMALL_TREND = 0.05

# An earlier law shows how large the data's errors are. A later one may drift this many times
# more; beyond that it looks like an adiabatic invariant. A solver's error differs more from law to
# law than noise does, which a short formula is allowed for.
YARDSTICK, YARDSTICK_IF_SOLVER = 2.5, 10.0

# Below the floor, a short formula may drift so many times as much as an earlier law that feels the
# solver. The error of a phase adds up over a run, where that of an energy does not.
BESIDE_EXACT = 1000.0

# The logarithm of the number of formulas that a search chooses each term from. It is less than
# that of the number of forms and names, which resemble each other.
SEARCH_COST = 5.0

# Short runs that merely spread out from their starts tell the time by less than this. Beyond it
# the flow box is plain, and a network is refused outright.
NETWORK_CLOCK = 0.75

# A change of this share of a formula's parts is rounding.
EXACT = 1e-9

# A formula's own change is a few times its drift in radii. If it is more than this many times,
# the formula is merely steep across the rows, as a product of amounts near zero is.
STEEPNESS = 10.0

# Runs needed to hold some out, and to show a dependence on parameters; and to trust a long formula.
FEW_RUNS, MANY_RUNS = 4, 8

# A frozen formula may drift so many times as much on held-out runs as one that was fitted to them.
OPTIMISM = 2.0

# A run must turn by so many times its errors. One that lies in a plane shows under half of that.
TURN = 20.0

# A path never turns back if its ends are further apart than this share of its length. Those of
# half a circle are 2 / pi apart, and noise lengthens a path.
STRAIGHT = 0.65

# A drift is no solver's if the same terms, with other numbers, leave only this share of it.
REFITTED = 0.1

# A run is an outlier if it drifts this many times more than the median one, and by over
# DISTANCE_IF_LONG. At most a tenth of the runs can be.
OUTLIER = 8.0

# What a rate leaves over may be this many times the estimated errors of its integral.
OF_INTEGRALS = 3.0

# A velocity with this share of a function's steepest slope takes part in it.
TAKES_PART = 0.05

# The share of a loss that may have the other sign, since its coefficients are fitted.
OTHER_SIGN = 0.02

# In data that are rougher than the first figure from row to row, a rate is given even if it leaves
# over the second, as a share of what is supplied and lost. The verdict is then approximate.
MEASURED, UNMODELLED = 1e-4, 0.05

# A span counts by itself if it drifts this many times more than the median one.
ODD_SPAN = 4.0

# The chance that `check` calls any sound run broken.
FALSE_ALARM = 0.01

# On another run a law's error is up to so many times that on the fit's runs. A misfit shifts the
# level of one cycle by up to the second figure times its size.
OTHER_RUNS, PER_CYCLE = 4.0, 0.5

# A law that tol or window kept may drift so many times as much as on the fit's worst run, which
# `check` measures with the rows that the fit set aside.
OWN_RUNS = 1.1

# A random walk of up to a thousand rows moves by this share of its drift from each to the next.
ROUGH = 0.04
