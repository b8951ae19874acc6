"""A task's episode as assignments of expressions, which the kernel and the JAX form evaluate.

Each program assigns all its values at once. An episode starts with `reset`. A step is `begin`, then
`substep` and `leap` in turn until no time remains, then `finish`. Only `finish` changes the lasting
state, so under a budget `bisect` can send a step back to `begin`.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.observation import observations
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation import draws, substeps
from epi_envs.engine.simulation.rules import budget, changes
from epi_envs.engine.simulation.rules.reporting import Reporting
from epi_envs.engine.simulation.rules.tau_leaping import Leap
from epi_envs.engine.simulation.substeps import DOUBLE, PARTS, Substep
from epi_envs.engine.symbolic.expr import (
    TIME,
    Expr,
    Term,
    as_expr,
    clip,
    floor,
    maximum,
    node,
    substitute,
    symbol,
    total,
    where,
)

Assignments = dict[Expr, Expr]

BUDGET, REWARD_SCALE = symbol("@budget"), symbol("@reward scale")
TRANSITION_KEY, REPORT_KEY = symbol("@transition key"), symbol("@report key")
# The loops' conditions: time is left, a leap is due, the budget needs another trial.
REMAINING, DUE, UNSETTLED = symbol("@remaining"), symbol("@due"), symbol("@unsettled")
# A leap is due that the next substep needs. A step's last one can wait for the rest of a batch.
PRESSING = symbol("@pressing")
# Both are 1 before a step's first trial.
SCALE, STRIDE = symbol("@scale"), symbol("@stride")
STEP = symbol("@step")
_WEIGHT, SPENT = symbol("@weight"), symbol("@spent")
_LEAPS, _LEAP_LENGTH, _LOAD = symbol("@leaps"), symbol("@leap length"), symbol("@load")

_HALVINGS = 30
# Smaller counts become 0 before they reach the subnormal numbers, on which processors crawl.
_NEGLIGIBLE = 1e-100


def _stored(expr: Expr) -> Expr:
    """The copy of a working value that lasts from step to step."""
    return symbol(f"@stored {expr.value}")


def _symbols(prefix: str, names: Iterable[object]) -> list[Expr]:
    return [symbol(f"@{prefix} {name}") for name in names]


def _routes(model: Model) -> Iterator[str]:
    """A name for each flow, by which its strata can be told to be a family."""
    before = Counter[str]()
    for flow in model.flows:
        before[flow.route] += 1
        yield f"{flow.route} {before[flow.route]}"


def _program(assignments: Iterable[tuple[Expr, Term]]) -> Assignments:
    return {x: as_expr(value) for x, value in assignments if value is not x}


def _adding_up(parts: Sequence[Expr], whole: Expr) -> list[Expr]:
    """A leap corrects each integral for chance by itself, which leaves a gap of second order."""
    sizes = [abs(part) for part in parts]
    size = total(sizes)
    gap = (whole - total(parts)) / where(size > 0, size, 1)
    return [part + gap * own for part, own in zip(parts, sizes, strict=True)]


class Step:
    """The programs of one task, good for any parameter values and budget.

    `state` lists what lasts from step to step. Its first rows, `given`, are filled in before
    `reset`, and `requests` before each step. `results` reads the values that `finish` reads, and
    `observation` reads `state` alone. `substep` and `leap` change nothing once no time remains.
    Unless `checked`, the ODE takes the planners' few substeps, with no estimate of their error.
    """

    def __init__(self, task: Task, precision: float = DOUBLE, checked: bool = True):
        self._task, self._equations = task, (equations := task.equations)
        self._precision, self._checked = precision, checked
        self.parameters = [*equations.parameters, BUDGET, REWARD_SCALE]
        self.requests = _symbols("request", task.model.levers)
        stored = [_stored(x) for x in equations.state]
        self.given = [*equations.previous, *stored, TRANSITION_KEY, REPORT_KEY]

        self._discounted = {**equations.cost_rates}
        if equations.own_reward:
            self._discounted["objective"] = equations.running_cost
        self._accounts = accounts = equations.accounts_by_key
        self._discounted |= {key: own.running for key, own in accounts.items()}
        self._outstanding = equations.burdens | {key: x.outstanding for key, x in accounts.items()}
        self._plain = {"infections": equations.infections(equations.flows)}
        self.reports = [Reporting(task, i) for i in range(len(task.reports))]
        self.given += [x for series in self.reports for x in series.given if task.surveillance]
        for report in task.reports:
            if task.surveillance and report.is_flow and task.model.reports:
                self._plain[f"report {report.name}"] = report.value
        self._sums = {name: symbol(f"@sum {name}") for name in (*self._discounted, *self._plain)}
        self._peaks = {name: symbol(f"@peak {name}") for name in equations.limits}
        self._burdens = {kind: symbol(f"@burden {kind}") for kind in self._outstanding}
        self.granted = _symbols("granted", task.model.levers)
        self._wanted, self._changes = self.requests, changes.CHANGES
        if task.max_changes is not None:
            self._wanted, self._changes = changes.granted(
                task, self.requests, self.granted, precision
            )

        self.substep, self.leap, first = self._leaping() if task.stochastic else self._flowing()
        self.begin = self._begin(first)
        affordable = maximum(budget.allowed(BUDGET, SCALE, precision) - SPENT, 0)
        self.overspend = self._sums["intervention"] - affordable * equations.heads
        self.bisect = self._bisect() if task.budget is not None else {}
        self.finish, self.results = self._finish()
        self.state = list(dict.fromkeys([*self.given, *self.finish]))
        self.reset = {x: as_expr(0) for x in self.state[len(self.given) :]} | self._first()

        left = 1 - SPENT / where(BUDGET > 0, BUDGET, 1)
        left = where(BUDGET > 0, left, 0) if task.budget is not None else as_expr(0)
        shown = {series.report.name: series.shown for series in self.reports}
        totals = {series.report.name: series.total for series in self.reports}
        cap = task.max_changes
        changes_left = 1 - changes.CHANGES / cap if cap else 0
        arrived = {series.report.name: series.arrived for series in self.reports}
        self.observed = observations(task, shown, totals, left, changes_left, arrived)
        now: dict[Expr, Term] = dict(zip(equations.state, stored, strict=True))
        now |= dict(zip(equations.levers, equations.previous, strict=True))
        now[TIME] = STEP * task.scenario.step_length
        entries = [clip(entry.value, entry.low, entry.high) for entry in self.observed.values()]
        self.observation = dict(zip(self.observed, substitute(entries, now), strict=True))

    def _first(self) -> Assignments:
        equations = self._equations
        at_start: dict[Expr, Term] = {x: _stored(x) for x in equations.state}
        burdens = substitute(list(self._outstanding.values()), at_start | {TIME: 0})
        first = {_stored(_WEIGHT): as_expr(1)}
        first |= zip(self._burdens.values(), burdens, strict=True)
        if self._task.max_changes is not None:
            first |= zip(self.granted, equations.previous, strict=True)
        return first

    def _begin(self, first: Assignments) -> Assignments:
        task, equations = self._task, self._equations
        begin: dict[Expr, Term] = {x: _stored(x) for x in (*equations.state, _WEIGHT)}
        for lever, request, own in zip(equations.levers, self._wanted, task.levers, strict=True):
            begin[lever] = request if task.budget is None else budget.cut(request, own.low, SCALE)
        begin |= dict.fromkeys([*self._sums.values(), *self._peaks.values()], 0)
        begin |= {REMAINING: task.scenario.step_length, TIME: STEP * task.scenario.step_length}
        first = first | {self._sums[key]: _WEIGHT * x.opening for key, x in self._accounts.items()}
        values = substitute(list(first.values()), begin)
        return _program([*begin.items(), *zip(first, values, strict=True)])

    def _integrate(
        self, plain: Sequence[Expr], least_pace: float, chance: substeps.LeapHooks | None = None
    ) -> tuple[Substep, dict[Expr, Term], Assignments]:
        """A substep, what it assigns but for the integrals, and the starts of what it carries."""
        equations, scenario = self._equations, self._task.scenario
        horizon, checked = scenario.steps * scenario.step_length, self._checked or bool(chance)
        method = substeps.Integrator(horizon, least_pace, checked, 1.0, self._precision, chance)
        rates = list(self._discounted.values())
        parts = len(self._accounts)
        done = substeps.integrate(equations, REMAINING, _WEIGHT, rates, plain, method, parts)
        left = REMAINING - done.length
        program: dict[Expr, Term] = dict(zip(equations.state, done.state, strict=True))
        program |= {_WEIGHT: done.weight, REMAINING: left}
        program[TIME] = (STEP + 1) * scenario.step_length - left
        program |= {s: s + done.lumps.get(name, 0) for name, s in self._sums.items()}
        program |= {x: maximum(x, done.excess[name]) for name, x in self._peaks.items()}
        program |= {x: after for x, (_, after) in done.carried.items()}
        return done, program, {x: first for x, (first, _) in done.carried.items()}

    def _flowing(self) -> tuple[Assignments, Assignments, Assignments]:
        scenario = self._task.scenario
        pace = scenario.substeps / scenario.step_length if self._checked else 0
        done, program, first = self._integrate(list(self._plain.values()), pace)
        for x, gain in zip(self._sums.values(), done.integrals, strict=True):
            program[x] += gain
        return _program(program.items()), {}, first

    def _leaping(self) -> tuple[Assignments, Assignments, Assignments]:
        """Substeps gather the means of a leap, which then takes the state back to whole people."""
        equations, leap = self._equations, Leap(self._equations)
        streams = leap.streams + len(equations.pulses)

        def noise(stream: int) -> Expr:
            # Even 0 is added, so that all strata's draws have one form.
            return draws.uniform(TRANSITION_KEY, STEP, node("add", [_LEAPS * streams, stream]))

        def move(pulse: int, people: Expr, share: Expr) -> Expr:
            return draws.binomial(people, share, noise(leap.streams + pulse))

        rates = self._discounted | self._plain
        del rates["infections"]
        owed, means = _symbols("owed", rates), _symbols("mean", _routes(equations.model))
        origin = _symbols("origin", equations.model.compartments)
        chance = substeps.LeapHooks(move, leap.ceilings())
        plain = [*list(rates.values())[len(self._discounted) :], *equations.flows]
        done, program, first = self._integrate(plain, 0, chance)
        gathered = [*owed, *means, _LEAP_LENGTH, _LOAD]
        gains = [*done.integrals, done.length, done.load]
        program |= {x: x + gain for x, gain in zip(gathered, gains, strict=True)}
        for x, before, pulsed in zip(origin, equations.state, done.pulsed, strict=True):
            program[x] = x if pulsed is before else x + (pulsed - before)
        # Leaps end on even counts of substeps where they can, so that a batch takes them together.
        parts = as_expr(program[PARTS])
        ahead = where(parts > 2 * floor(0.5 * parts), 1, 2)
        full = where(program[_LOAD] + ahead * done.load > 1, 1, done.dated)
        going = as_expr(program[REMAINING]) > 0
        program[DUE] = where(done.length > 0, where(going, full, 1), DUE)
        program[PRESSING] = where(going, program[DUE], 0)

        moved, state = leap.drawn(origin, means, _LEAP_LENGTH, noise)
        nominal = [_LEAP_LENGTH * (_WEIGHT if name in self._discounted else 1) for name in rates]
        realised = leap.realised(
            list(rates.values()), owed, nominal, origin, state, means, moved, _LEAP_LENGTH
        )
        amounts = dict(zip(rates, realised, strict=True), infections=equations.infections(moved))
        after: dict[Expr, Term] = {x: x + amounts[name] for name, x in self._sums.items()}
        after |= zip([*equations.state, *origin], [*state, *state], strict=True)
        after |= dict.fromkeys(gathered, 0)
        after[_LEAPS] = _LEAPS + 1
        now = dict(zip(equations.state, state, strict=True))
        for x, (value, bound) in zip(self._peaks.values(), equations.limits.values(), strict=True):
            after[x] = maximum(x, substitute([value - bound], now)[0])
        taken = {x: where(DUE > 0, value, x) for x, value in after.items()} | {DUE: as_expr(0)}
        first |= _program((x, 0) for x in (*gathered, _LEAPS, DUE, PRESSING))
        first |= zip(origin, equations.state, strict=True)
        return _program(program.items()), taken, first

    def _bisect(self) -> Assignments:
        halvings = _HALVINGS if self._precision <= DOUBLE else _HALVINGS * 2 // 3
        after = budget.bisected(SCALE, STRIDE, self.overspend, halvings)
        return dict(zip((SCALE, STRIDE, UNSETTLED), after, strict=True))

    def _finish(self) -> tuple[Assignments, dict[str, Expr]]:
        """The lasting state after the step, and the step's reward and info."""
        task, equations = self._task, self._equations
        spent = {kind: self._sums[kind] / equations.heads for kind in equations.cost_rates}
        burdens = {kind: _WEIGHT * burden for kind, burden in self._outstanding.items()}
        future = {
            kind: (burden - self._burdens[kind]) / equations.heads
            for kind, burden in burdens.items()
        }
        net_cost = equations.net_cost(
            spent["intervention"],
            spent["illness"] + future["illness"],
            spent["health"] + future["health"],
        )
        own = equations.own_reward
        results = {
            "reward": -(self._sums["objective"] + equations.step_cost)
            if own
            else -net_cost / REWARD_SCALE,
            "time": (STEP + 1) * task.scenario.step_length,
            "infections": self._sums["infections"],
            "intervention_cost": spent["intervention"],
            "illness_cost": spent["illness"],
            "health_loss": spent["health"],
            "future_illness_cost": future["illness"],
            "future_health_loss": future["health"],
            "net_cost": net_cost,
        }
        for its in equations.accounts.values():
            keys = [own.key for own in its.values()]
            parts = [self._sums[key] / equations.heads + future[key] for key in keys]
            results |= zip(
                keys, _adding_up(parts, net_cost) if task.stochastic else parts, strict=True
            )
        after = dict(zip(equations.previous, equations.levers, strict=True))
        after |= {_stored(x): where(x < _NEGLIGIBLE, 0, x) for x in (*equations.state, _WEIGHT)}
        after |= {self._burdens[kind]: burden for kind, burden in burdens.items()}
        after[STEP] = STEP + 1
        if task.budget is not None:
            after[SPENT] = SPENT + spent["intervention"]
            results |= {"budget_left": maximum(BUDGET - after[SPENT], 0), "action_scale": SCALE}
        if task.max_changes is not None:
            after |= zip(self.granted, self._wanted, strict=True)
            after[changes.CHANGES] = self._changes
            results["changes_left"] = task.max_changes - self._changes
        results |= {task.model.limits[name].key: peak for name, peak in self._peaks.items()}
        for series in self.reports if task.surveillance else ():
            report = series.report
            over_step = self._sums.get(f"report {report.name}", self._sums["infections"])
            after |= series.after(over_step if report.is_flow else report.value, REPORT_KEY, STEP)
        return after, results
