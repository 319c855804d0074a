"""What a fit's verdicts are worth, and what to try next on this table."""

from __future__ import annotations

from collections.abc import Iterator

from .._common import counted, listing
from .._inference.criteria import Outcome
from .._inference.verdict import Verdict
from .._tolerances import FEW_RUNS, FLOOR, SMALL_TREND
from .findings import Discovery, Finding


def advice(discovery: Discovery) -> Iterator[str]:
    """Yield paragraphs on what the result is worth, and on what to try next."""
    yield from _worth(discovery)
    findings = discovery.findings
    if names := list(discovery.likely_drives):
        verb = "changes" if len(names) == 1 else "change"
        yield (
            f"Nothing in the table explains how {listing(names)} {verb}, "
            "yet other columns respond. If that is a drive, such as a force or a feed, name it in "
            "input_columns."
        )
    close = [f for f in findings if f.verdict is Verdict.APPROXIMATE and not f.is_kept]
    # What hardly differs between runs is a rough constraint, which nobody would want kept.
    close = [f for f in close if discovery.n_runs == 1 or f.leak or f.spread > 2 * f.drift]
    if close:
        yield _how_to_keep(close, discovery)
    elif len(discovery.noise) == 1:
        yield " ".join(_one_state(discovery))
    elif not any(f.is_notable for f in findings) and (findings or discovery.model.field):
        yield " ".join(_nothing(discovery))


def _worth(discovery: Discovery) -> Iterator[str]:
    findings = discovery.findings
    conserved = [f for f in findings if f.is_conserved]
    if discovery.model.is_driven and not any(f.is_conserved or f.is_constraint for f in findings):
        pass  # a drive moves even one run between levels
    elif discovery.n_runs == 1:
        how = ", with trajectory_column" if "trajectory_column" in discovery.unset else ""
        yield (
            "X holds one trajectory, so what it shows are constraints on that trajectory, which "
            f"an attractor would give too. Add runs from other starts{how}."
        )
    elif discovery.has_one_start:
        yield (
            "All runs share one start, so a law cannot be told from a constraint. What is "
            "constant along them is listed above. Add runs from other starts."
        )
    elif discovery.n_runs < FEW_RUNS and conserved:
        yield "No whole run could be held out, so the laws may hold on these few runs only."
    if any(f.is_idle for f in findings):
        yield (
            "A constraint has the same value in every run with the same parameters, as a fixed "
            "total, a constant or duplicated column, or an attractor has. "
            "It is not counted as a law."
        )
    if any(f.is_kept and not f.holds for f in findings):
        yield "Not every law kept is conserved: see the verdicts."
    if any(f.has(Outcome.SOLVER) for f in conserved):
        yield (
            "A small drift that the state does not explain was put down to the solver that made "
            "these data. Tighten its tolerances to rule out a leak of that size."
        )
    if (bound := max((f.drift_bound for f in conserved), default=0)) > 1e-3:
        yield f"A slow drift below {bound:.1g} would not have shown in these data."
    if any(f.is_approximant and f.drift > FLOOR for f in conserved):
        yield (
            "A long formula that holds within the noise may be an adiabatic invariant, which "
            "drifts too slowly to show. Longer or cleaner runs would tell."
        )


def _how_to_keep(close: list[Finding], discovery: Discovery) -> str:
    findings, is_one = discovery.findings, len(close) == 1
    drift = max(f.drift for f in (*close, *(f for f in findings if f.is_kept)))
    choices = {
        "tol": f"{float(f'{1.1 * drift:.2g}'):g}",
        "n_laws": str(sum(f.is_kept for f in findings) + len(close)),
    }
    if all(f.leak for f in close):
        # Over this span the loss stays within the limit, with some room to spare.
        span = 0.6 * SMALL_TREND / max(abs(f.leak[0]) for f in close if f.leak)
        if span >= 8 * discovery.model.time_scale:
            choices["window"] = f"{float(f'{span:.1g}'):g}"
    ways = " or ".join(
        f"{name}={value}" for name, value in choices.items() if name in discovery.unset
    )
    unexplained = [f for f in close if discovery.model.is_driven or not f.balance]
    remedies = (f.failure.criterion.remedy for f in unexplained if f.failure and not f.balance)
    state = "close to balanced" if discovery.model.is_driven else "close to conserved"
    state = state if unexplained else "conserved but for the losses shown"
    sentences = [
        "" if any(f.holds for f in findings) else "No law is exact.",
        f"{counted(len(close), 'candidate')} {'is' if is_one else 'are'} {state}.",
        *dict.fromkeys(remedies),
        f"To keep {'it' if is_one else 'them'}, set {ways} and fit again." if ways else "",
    ]
    return " ".join(filter(None, sentences))


def _one_state(discovery: Discovery) -> Iterator[str]:
    yield "One state cannot have a law."
    if discovery.model.is_map:
        yield "If it is a position, add its last value as a column."
    elif discovery.may_lack_velocities:
        yield "If it is a position, add VelocityEstimator first."


def _nothing(discovery: Discovery) -> Iterator[str]:
    if discovery.is_unfinished:
        yield "No law was found in the time allowed."
        return
    yield (
        "Nothing is conserved or stored." if discovery.model.is_driven else "Nothing is conserved."
    )
    unset, names = discovery.unset, discovery.model.names
    if "degree" not in unset and discovery.threshold is not None:
        yield "Only the terms that you allowed were tried."
    if discovery.likely_drives:
        return
    is_free = not discovery.model.is_driven
    if (
        is_free
        and "window" in unset
        and any(f.rate and f.spread > f.drift for f in discovery.findings)
    ):
        yield "If the system leaks, set window to a span of time over which it leaks little."
    is_poor = discovery.model.field_error > 0.1 and not discovery.model.is_map
    is_poor &= discovery.model.field is not None
    is_estimated = any(name.endswith("_dot") for name in names)  # too roughly to explain a rate
    if is_poor and discovery.may_lack_velocities and not is_estimated:
        yield (
            "The states do not determine their own velocities: if they are positions only, add "
            "VelocityEstimator."
        )
    elif is_poor:
        yield (
            "The states do not determine all their rates: a state or a drive may be missing, or "
            "the rows may be too noisy or too far apart."
        )
