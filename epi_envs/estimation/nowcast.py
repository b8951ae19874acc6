"""Runs the filter through a record, up to today."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import ceil, log2

import numpy as np

from epi_envs.calibration.forward_model import Array
from epi_envs.engine.problem.parameters import quantile
from epi_envs.engine.problem.sections import Surveillance
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr, symbol, symbols_in, total
from epi_envs.estimation import hypotheses
from epi_envs.estimation.record import Record, Target
from epi_envs.policies.control.filtering.hypotheses import Hypothesis
from epi_envs.policies.control.filtering.mixture import Draws, Filter, counted

SAMPLE, MAX_AHEAD = 2048, 520
# With fewer members for each compartment and parameter, chance correlations make it too sure.
_MEMBERS_EACH, _MEMBERS = 5, (96, 256)
# How many past steps the filter is kept for, to show how it would have forecast from there.
KEPT = 8
_REVIVAL = 0.02
_ENDS = np.array([[0.02], [0.98]])
_EXACT = Surveillance(reporting=1, noise=0, delay=0)


class Nowcast:
    """What the `record` says of `task` today.

    `expected`, `miss` and `doubt` are the filter's judgements of the counts, [step, target].
    `true` [step, report] is what each of the task's own reports was thought to come to, in full.
    `earlier` has the filter as it stood so many steps ago. The share that is reported stays as
    given if it is `held`, and is unknown from the start if it is `free`.
    """

    def __init__(self, task: Task, record: Record, reaction: float, held: bool, free: bool):
        self.task, self.record, self.reaction, self._held = task, record, reaction, held
        steps, width = record.counts.shape
        self.expected, self.miss, self.doubt = np.full((3, steps, width), np.nan)
        self.true = np.zeros((steps, len(task.reports)))
        self.earlier: dict[int, Filter] = {}
        first = int(np.isfinite(record.counts).any(axis=1).argmax())
        self.first_step = max(first - max(target.delay for target in record.targets), 0)
        self.filter = known = self._begun(free)
        unseen = np.full((steps, len(task.reports)), np.nan)
        counts, parts = np.hstack([record.counts, unseen]), np.hstack([record.parts, unseen])
        idle = self._idle_steps()
        for step in range(self.first_step, steps):
            known.advance(record.levels[step])
            judged = known.observe(counts[step], np.nan_to_num(parts[step], nan=1))
            for kept, new in zip(
                (self.expected, self.miss, self.doubt), vars(judged).values(), strict=True
            ):
                kept[step] = new[0, :width]
            known.forget([name for name, until in idle.items() if step < until])
            self.true[step] = known.latest()[0, width:]
            if 0 < (ago := steps - 1 - step) <= KEPT:
                self.earlier[ago] = known.copy()

    @cached_property
    def sample(self) -> Draws:
        return self.filter.draws(SAMPLE)

    @cached_property
    def shares(self) -> Array:
        """[draw, target]: the share of each series that is reported."""
        targets = self.record.targets
        found = self.sample.reporting[0, :, : len(targets)]
        return found * [x.measure.share if self._is_held(x) else 1 for x in targets]

    @property
    def strays(self) -> bool:
        """Whether the data rule out that the scenario holds, from its start on."""
        return self.filter.weights[0, : self._from_start].sum() < 0.01

    @property
    def as_declared(self) -> bool:
        """Whether the scenario most likely holds, with no more noise than it declares."""
        return bool(self._from_start) and self.filter.weights[0, 0] > 0.5

    def ahead(self, levels: Array, reacting: bool, ago: int = 0) -> Array:
        """[step, draw, target]: the reports to come at `levels` [step, lever], from `ago` on."""
        future = (self.earlier[ago] if ago else self.filter).copy()
        reaction = hypotheses.per_step(self.reaction, self.record) * reacting
        paths = []
        for held in levels:
            future.advance(held, reaction, hypotheses.AIM)
            paths.append(future.draws(SAMPLE).counts[0, :, : len(self.record.targets)])
        return np.nan_to_num(paths)

    def _begun(self, free: bool) -> Filter:
        """The filter before the first step that the data tell of."""
        record, task = self.record, _stretched(self.task, self.record)
        start = record.today / record.length - len(record.counts)
        # Past the scenario's horizon, its start says nothing of the data.
        trusting = hypotheses.from_the_start(record, free) * (self.first_step < self.task.steps)
        series = [counted(task, x.name, *self._as_counted(x)) for x in record.targets]
        every = [*trusting, *hypotheses.drifting(record, self.reaction)]
        self._from_start = len(trusting)
        # Once the scenario's own course is ruled out, it cannot come true again.
        revival = _REVIVAL * (np.arange(len(every)) >= len(trusting))
        for report in self.task.reports:
            declared = task.model.reports.get(report.name)
            value = declared.value if declared else self._infections
            series.append(counted(task, report.name, value, report.is_flow, _EXACT))
        padded = [_padded(each, len(series)) for each in every]
        size = len(task.model.compartments) + len(task.scenario.priors) + len(task.jointly_drawn)
        members = int(np.clip(_MEMBERS_EACH * size, *_MEMBERS))
        known = Filter(task, padded, series, members=members, step=start, revival=revival)
        midway = known.copy()
        midway.ensemble.step = start + self.first_step
        levels = record.levels[self.first_step]
        midway.begin_midway(np.append(_first_counts(record), [np.nan] * len(task.reports)), levels)
        if not trusting:
            return midway
        for held in record.levels[: self.first_step]:
            known.advance(held)
        known.adopt(midway, slice(len(trusting), None))
        return known

    def _idle_steps(self) -> dict[str, int]:
        """For each prior, the first steps in which it changes no count, as a later event's date."""
        task, record = self.filter.task, self.record
        model, equations = task.model, task.equations
        pulsed = [x for p in equations.pulses for x in (p.share, *p.at, p.every) if x is not None]
        always = symbols_in(*equations.start, *model.formulas.values(), *pulsed)
        exprs = [*equations.flows, *(each.value for each in self.filter.series)]
        state = [1 + count for count in task.evaluate(equations.start)]
        times = record.today - record.length * np.arange(len(record.counts))[::-1]
        found = {}
        for name, prior in task.scenario.priors.items():
            if symbol(name) not in always:
                ends = quantile(model.parameters[name], task.values[name], prior, _ENDS)
                values = task.evaluate(exprs, state, record.levels.T, times, {name: ends})
                both = np.array(np.broadcast_arrays(*values, ends, times)[:-2])
                acts = (both[:, 0] != both[:, 1]).any(axis=0)
                found[name] = int(acts.argmax()) if acts.any() else len(acts)
        return found

    @cached_property
    def _infections(self) -> Expr:
        flows = self.task.model.flows
        return total(x.people for x in flows if self.task.equations.infects(x.source, x.target))

    def _is_held(self, target: Target) -> bool:
        return self._held and target.measure.surveilled

    def _as_counted(self, target: Target) -> tuple[Expr, bool, Surveillance]:
        """The filter estimates the share that is reported of a series, unless that is exact."""
        measure, exact = target.measure, _EXACT.model_copy(update={"delay": target.delay})
        value = self._infections if measure.value is None else measure.value
        if self._is_held(target) or not (measure.is_flow or measure.noise or measure.share < 1):
            return measure.share * value, measure.is_flow, exact
        inexact = exact.model_copy(update={"reporting": measure.share, "noise": 1e-9})
        return value, measure.is_flow, inexact


def _padded(hypothesis: Hypothesis, width: int) -> Hypothesis:
    noise: Sequence[float] = np.atleast_1d(hypothesis.noise).tolist()
    return replace(hypothesis, noise=(*noise, *[0.0] * (width - len(noise))))


def _first_counts(record: Record) -> Array:
    """[target]: the first few counts, without a false zero or an outlier among them."""
    first = int(np.isfinite(record.counts).any(axis=1).argmax())
    early = (record.counts / record.parts)[first : first + 3]
    known = [column[np.isfinite(column)] for column in early.T]
    return np.array([(x[0] or np.median(x)) if len(x) else np.nan for x in known])


def _stretched(task: Task, record: Record) -> Task:
    """`task` with the record's steps, and so many that a series which repeats does not run out.

    Their number goes up in doublings, since each new one is compiled anew.
    """
    scenario, needed = task.scenario, len(record.counts) + MAX_AHEAD
    repeats = any(series.repeat for series in task.series.values())
    update = {
        "steps": 2 ** ceil(log2(needed)) if repeats else scenario.steps,
        "step_length": record.length,
        "substeps": scenario.substeps * round(record.length / scenario.step_length),
    }
    return replace(
        task.assumed, scenario=scenario.model_copy(update=update), stochastic=True, randomize=True,
        budget=None, max_changes=None, robust=False,
    )  # fmt: skip
