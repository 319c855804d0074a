"""One whole fit of a field on a grid, or of atoms."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import takewhile
from typing import Any

import numpy as np
import torch

from ._checking import with_allowances
from ._common import Array, counted, warn
from ._continua import stages
from ._continua.declaration import declared_atoms, declared_grid
from ._continua.judging import Court
from ._continua.match import errors_of
from ._continua.model import ContinuumModel, Dynamics
from ._continua.search import Found, Search
from ._continua.tally import Monomial, Tally
from ._data.noise import Sampling
from ._data.preparation import Dataset, hold_out, whole_rows
from ._data.scaling import Scaling
from ._data.schema import Schema
from ._data.table import Table
from ._data.trajectories import Trajectories, spread_out
from ._geometry.fields import Field
from ._geometry.rank import pointwise_singular_values
from ._inference.criteria import LEAK
from ._inference.testbed import Testbed
from ._inference.verdict import Standard, Verdict
from ._kinds.atoms.atoms import Atoms
from ._kinds.atoms.motion import Motion, motion_of, paces, response_time
from ._kinds.grid.blends import Blends
from ._kinds.grid.grid import Grid
from ._kinds.grid.identification import identified
from ._kinds.grid.ordering import smoother_order
from ._kinds.grid.pde import Equation
from ._kinds.grid.survey import surveyed
from ._kinds.grid.walls import walls_of
from ._kinds.kind import Proposal, Tested
from ._report import continuum_notes as say
from ._report.findings import Discovery, Finding, describe
from ._report.forms import APPROXIMATION, CONSISTENT
from ._report.notes import time_notes
from ._report.sums import totals_in
from ._settings import Settings
from ._terms.expansion import Expansion
from ._terms.function import gradients_of, stack
from ._terms.members import Members
from ._terms.splines import Spline
from ._terms.totals import Total
from ._tolerances import DYNAMICS_FLOOR, FLOOR

_MEMBERS, _FEWEST_ROWS = 40_000_000, 200  # rows times members that are summed, and the least rows
_RANKED = 200_000  # rows times states, on which the laws' gradients are compared
_UNRESOLVED = 3.0  # times the equation's error, by which such data may drift
_CYCLES = 10  # response times, over which atoms forget their start
_BRIEF = 4  # terms of a failed density that is still worth a look
_NEAR = 0.02  # a drift; beyond it, a sum without a leak is merely the slowest of many
_NOISY = 1e-4  # deviations; below this the errors of rates in time outweigh the noise


@torch.inference_mode()
def discover_sums(
    table: Table, schema: Schema, arguments: dict[str, Any], settings: Settings, owner: str
) -> tuple[Dataset, Discovery]:
    fields, grid = arguments["grid_columns"], None
    if fields is not None:
        grid = declared_grid(table, schema, fields, arguments["spacing"])
    data, doubts, notes, _ = whole_rows(table, schema, owner)
    if grid:
        doubts += say.of_order(smoother_order(grid, data, schema.input_names))
    for doubt in doubts:
        warn(doubt)
    with np.errstate(all="ignore"):
        if grid:
            search, rule, more = _fields(grid, data, settings)
        else:
            atoms, source = declared_atoms(schema, data, arguments["box"], arguments["species"])
            notes += say.grouping(atoms, source, schema.input_names)
            search, rule, more = _atoms(atoms, data, settings)
        return _reported(search, rule, data, schema.input_names, doubts + notes + more)


def _court(
    medium: Members,
    data: Trajectories,
    scaling: Scaling,
    settings: Settings,
    noise: float | None,
    moving: Array,
    floor: float,
) -> Court:
    """Laws need no resolution in time, so of many long rows only some are summed."""
    stride = len(data) // max(_MEMBERS // medium.size, _FEWEST_ROWS, 4 * data.n_runs)
    if stride > 1:
        data = data.take((np.arange(len(data)) - data.starts[data.run]) % stride == 0)
    standard = Standard(settings.threshold, settings.tol, bool(settings.window), floor)
    return Court(Tally(medium, data, scaling, settings.compute), noise, moving, standard, settings)


def _pooled_scaling(x: Array, groups: Any) -> Scaling:
    """All the columns of a group share a centre, a scale and a range."""
    figures = np.empty((4, x.shape[1]))
    some, low, high = x[spread_out(len(x), 50)], x.min(0), x.max(0)
    for at in groups:
        own = some[:, at.ravel()]
        figures[:, at.ravel()] = [[own.mean()], [own.std() or 1], [low[at].min()], [high[at].max()]]
    center, scale, low, high = figures
    return Scaling(center.copy(), scale.copy(), low.copy(), high.copy(), x.shape[1], [], [])


def _fields(
    grid: Grid, data: Trajectories, settings: Settings
) -> tuple[Search, Equation | Motion, list[str]]:
    grid, noise = surveyed(grid, data)
    walls = walls_of(grid, data, noise)
    scaling = _pooled_scaling(data.inputs, grid.columns)
    settings.watch.begin("learning the equation")

    # Local polynomials that span the noise have a bias, which more equations do not average out.
    is_noisy = noise > _NOISY and all(axis.is_periodic for axis in grid.axes)

    @cache
    def equation_with(*curves: Total) -> tuple[Equation, float, float]:
        return identified(grid, walls, data, curves, is_noisy, settings.compute)

    @cache
    def blends_with(*curves: Total) -> Blends:
        equation, _, own_error = equation_with(*curves)
        return Blends.of(data, equation, own_error, bool(curves))

    error = equation_with()[1]
    # Data that follow no equation closely have a solver's errors, or a coarse grid's.
    floor = float(np.clip(_UNRESOLVED * error, FLOOR, DYNAMICS_FLOOR))
    court = _court(grid, data, scaling, settings, noise, grid.columns.ravel(), floor)
    tally, orders = court.tally, stages.field_terms(court.tally, settings.degree)
    search = Search(court, lambda law: blends_with(*_shapes(law)))
    zeros: list[Monomial] = []
    is_rigid = False
    with settings.watch.limited():
        settings.watch.begin("summing over the grid")
        tally.add([term for own in orders for term in own])
        orders = [*takewhile(lambda own: set(own) <= set(tally.places), orders)]
        zeros, is_rigid = stages.idle_terms(tally, [t for own in orders for t in own], noise)
    if not (is_rigid or settings.watch.has_cut):
        orders = [[term for term in own if term not in zeros] for own in orders]
        search.run([*stages.field_stages(tally, orders, settings.degree is None)])
    equation = equation_with(*(s for found in search.found for s in _shapes(found.law)))[0]
    notes = say.of_grid(grid, len(orders), len(zeros), is_rigid, search.is_saturated)
    return search, equation, notes


def _shapes(law: Expansion) -> list[Total]:
    return [total for total in totals_in(law) if not total.summand.is_monomial]


def _atoms(
    atoms: Atoms, data: Trajectories, settings: Settings
) -> tuple[Search, Equation | Motion, list[str]]:
    positions, velocities = np.hsplit(atoms.columns, 2)
    scaling = _pooled_scaling(data.inputs, [positions, velocities])
    # A position counts in the distance over which its force acts, and not in the size of the box.
    speed = scaling.scale[velocities[0, 0]] * np.abs(paces(atoms, data)).mean()
    response = response_time(atoms, data)
    reach = min(speed * response, scaling.scale[positions[0, 0]])
    scaling.scale[positions] = reach or 1.0
    court = _court(atoms, data, scaling, settings, None, velocities.ravel(), DYNAMICS_FLOOR)
    court = replace(court, is_mixing=data.duration > _CYCLES * response)
    search = Search(court, n_inputs=data.n_states)
    plan = [*stages.atom_stages(court.tally, settings.degree is None)]
    search.run(plan)
    settings.watch.begin("learning the motion")
    energies = (f.law for f in (*search.found, *search.failed) if f.has_curves)
    motion = motion_of(atoms, data, next(energies, None))
    lacks_rows = settings.degree is None and plan[-1].curves is tuple
    notes = say.of_atoms(atoms, stages.rows_for_curves(atoms) * lacks_rows)
    return search, motion, notes + say.of_paces(atoms, motion.pace)


def _chosen(search: Search, settings: Settings) -> tuple[list[Found], int]:
    """Return the candidates to report, the kept ones first, and the number of those."""
    # A longer sum that is the same on all runs is merely flat where they are.
    found = [
        f
        for f in search.found
        if f.candidate.holds or f.candidate.evidence.is_linear or len(f.terms) == 1
    ]
    found.sort(key=lambda f: f.candidate.verdict.rank)
    failed = [f for f in search.failed if _is_telling(f) or settings.n_laws or settings.fewest]
    failed.sort(key=lambda f: (f.candidate.verdict.rank, not f.has_curves))
    n = max(
        sum(f.candidate.holds for f in found) if settings.n_laws is None else settings.n_laws,
        settings.fewest,
    )
    found += failed[:1]
    if len(found) < (settings.n_laws or 0):
        warn(f"{n} laws were asked for, but the data hold only {counted(len(found), 'candidate')}.")
    return found, min(n, len(found))


def _is_telling(found: Found) -> bool:
    c, is_energy = (
        found.candidate,
        found.has_curves and any(t.own[0].noun == "pair" for t in totals_in(found.law)),
    )
    is_brief = c.evidence.n_constants < _BRIEF and (c.fails(LEAK) or c.evidence.slow < _NEAR)
    return c.verdict is Verdict.REJECTED or is_energy or is_brief


def _finding(found: Found, is_kept: bool) -> Finding:
    tested = Tested(Proposal(found.candidate.law, found.values, found.errors), found.candidate)
    finding = describe(tested, is_kept, Testbed(found.dataset, found.sample))
    parts = (f for shape in _shapes(found.law) for f in shape.factors)
    if any(isinstance(part, Spline) for part in parts):
        finding = replace(finding, form=APPROXIMATION, is_approximant=True)
    elif finding.holds and finding.is_approximant:  # the small table cannot tell a solver's error
        finding = replace(finding, form=CONSISTENT, is_approximant=False)
    return replace(finding, law=found.law, rivals=(), bands=found.bands)


def _reported(
    search: Search, rule: Equation | Motion, data: Trajectories, names: list[str], notes: list[str]
) -> tuple[Dataset, Discovery]:
    court = search.court
    settings, tally, scaling = court.settings, court.tally, court.tally.scaling
    found, n = _chosen(search, settings)
    laws = tuple(f.law for f in found[:n])
    variances = np.array([np.var(tally.sums[:, : len(f.vector)] @ f.vector) for f in found[:n]])
    step = float(np.median(np.diff(data.t)[np.diff(data.run) == 0]))
    dynamics = Dynamics(rule, scaling)
    field = Field(dynamics, 1, *scaling.box(np.inf))  # type: ignore[arg-type]
    error, of_paths = errors_of(dynamics, data)
    model = ContinuumModel(
        scaling, names, laws, laws, variances, field, error, step, path_error=of_paths
    )

    z = scaling.standardise(
        data.inputs[spread_out(len(data), int(np.clip(_RANKED // tally.medium.size, 2, 20)))]
    )
    gradients = (
        gradients_of(stack([f.law for f in found], scaling), z) if found else z[:, None][:, :0]
    )
    for note in (cut := time_notes(settings.watch)):
        warn(note)
    noise = np.full(data.n_states, court.noise or 0.0)
    discovery = Discovery(
        model=model,
        findings=[_finding(f, k < n) for k, f in enumerate(found)],
        singular_values=pointwise_singular_values(np.nan_to_num(gradients)),
        noise=noise * scaling.scale,
        n_rows=len(data),
        n_runs=data.n_runs,
        window=settings.window,
        notes=notes + cut,
        losses=[],
        threshold=settings.threshold,
        unset=settings.unset,
        discrete_gradient=settings.discrete_gradient,
        duration=data.duration,
        is_unfinished=settings.watch.has_cut,
    )
    data.inputs[:] -= scaling.center  # in place, since a copy of so wide a table is large
    data.inputs[:] /= scaling.scale
    sampling = Sampling(noise, False, 0.0, 1.0, 0.0, step)
    dataset = Dataset(data, scaling, sampling, hold_out(data, settings.generator(0)), [])
    return dataset, with_allowances(discovery, data)
