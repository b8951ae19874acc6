"""What an agent sees, as expressions with fixed bounds."""

from collections.abc import Sequence
from math import log as ln

from epi_envs.engine.problem.declaration import TIME, Observed
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr, log, maximum, symbol, symbols_in, total

# Shares from 1e-9 to 1 map to −1 to 1, since control happens at prevalences of 1e-7 to 1e-2.
SMALLEST_SHARE = 1e-9
HALF_LOG_RANGE = -ln(SMALLEST_SHARE) / 2


def _log_share(share: Expr) -> Observed:
    return Observed(1 + log(share + SMALLEST_SHARE) / HALF_LOG_RANGE, -1, 1)


def observations(
    task: Task, reports: Sequence[Expr], reported_so_far: Expr, budget_left: Expr
) -> dict[str, Observed]:
    """Each entry of the observation by name. `reports` holds the visible counts, newest first."""
    model, equations = task.model, task.equations
    own = {
        name: Observed(equations.bind([entry.value])[0], entry.low, entry.high)
        for name, entry in model.observed.items()
    }
    if task.surveillance:
        seen = {f"log_reported_{i}": _log_share(n / equations.heads) for i, n in enumerate(reports)}
        seen["log_reported_total"] = _log_share(reported_so_far / equations.heads)
        # A parameter may be hidden too, so only what follows from the clock and the levers stays.
        public = {TIME, *equations.levers, *equations.previous}
        seen |= {name: entry for name, entry in own.items() if symbols_in(entry.value) <= public}
    else:
        seen = _true_state(task) | own
    for name, lever in zip(model.levers, task.levers, strict=True):
        if lever.moves or task.surveillance:
            seen[name] = Observed((symbol(name) - lever.low) / (lever.high - lever.low), 0, 1)
    seen["time"] = Observed(TIME / (task.steps * task.scenario.step_length), 0, 1)
    if task.budget is not None:
        seen["budget_left"] = Observed(budget_left, 0, 1)
    return seen


def _true_state(task: Task) -> dict[str, Observed]:
    model = task.model
    species = {compartment.species for compartment in model.compartments.values()}
    sizes = {
        kind: maximum(total(map(symbol, model.names(species=kind))), 1e-100) for kind in species
    }
    shares = {name: symbol(name) / sizes[c.species] for name, c in model.compartments.items()}
    return {name: Observed(share, 0, 1) for name, share in shares.items()} | {
        f"log_{name}": _log_share(shares[name]) for name in model.names(role="infected")
    }
