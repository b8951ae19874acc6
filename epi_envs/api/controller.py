"""`Controller`: a policy at work outside the simulator, from plain counts to levels."""

import math
import warnings
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from epi_envs.api.policies import GivenPolicy
from epi_envs.api.simulation import _one_policy
from epi_envs.api.tasks import Env, task_of
from epi_envs.engine.problem.declaration import Part
from epi_envs.engine.simulation.actions import actions_toward
from epi_envs.engine.simulation.simulator import NotRunningError, Simulator
from epi_envs.engine.simulation.step import SPENT
from epi_envs.engine.symbolic.expr import Expr, as_expr, evaluate
from epi_envs.errors import InputError, unknown
from epi_envs.policies.external import Outside
from epi_envs.policies.policy import Policy

# By name: a number, or for all strata of a group a list or a dict by label.
ByName = Mapping[str, Any]


class Controller:
    """Plays a policy on counts from elsewhere, such as another simulator or a file of reports.

    Call `decide` once before each step. It keeps the policy's memory, the clock, the budget and
    the cap on changes. [Controller](controller.md) has the conventions.

    - `env`, `**keywords`: as in `evaluate`, of an uncertain or robust form. A `world` is left out,
      since no policy is told it.
    - `policy`: any that `simulate` takes, such as `"apg"`, `"mpc"`, `"rule"` or a run's folder.
    """

    def __init__(self, env: Env, policy: GivenPolicy, **keywords: Any):
        self._task = task = task_of(env, **keywords).assumed
        if not task.surveillance:
            raise InputError(
                "A Controller decides from reports, but the policies of this task see the true "
                "state. Use its uncertain or robust form."
            )
        self._policy = _for_live_use(_one_policy(task, policy, None))
        # The scenario's own epidemic runs alongside, so that levels, limits and observations come
        # from the one statement of a step. What is really known then overwrites its guesses.
        expected = replace(task, stochastic=False, randomize=False)
        self._shadow = Simulator(expected.in_world({}) if task.robust else expected)
        self.reset()

    @property
    def series(self) -> list[str]:
        """The names of the counts that `decide` takes."""
        return [report.name for report in self._task.reports]

    @property
    def horizon(self) -> int:
        """The number of decisions in an episode."""
        return self._task.steps

    @property
    def steps_taken(self) -> int:
        """The number of decisions so far."""
        return self._shadow.steps_taken

    @property
    def observation(self) -> dict[str, float]:
        """What the policy saw at its last decision, by the names of `observation_names`."""
        return dict(zip(self._shadow.bounds, self._seen[0].tolist(), strict=True))

    def reset(self) -> None:
        """Go back to before the first decision. This is quicker than making another."""
        self._seen, self._warned = self._shadow.reset(0), False
        self._policy.start(self._shadow)

    def decide(
        self,
        reports: ByName | None = None,
        *,
        applied: ByName | None = None,
        spent: float | None = None,
    ) -> dict[str, float]:
        """Each lever's level for the next step, from what became known during the last.

        `reports` has each series' newest count, and None where none arrived. The first call needs
        none. `applied` has the levels of the last step, where they were not those advised. Under
        a budget, `spent` is that step's `intervention_cost`, or else the model's is assumed.
        """
        shadow = self._shadow
        if not shadow.running:
            raise NotRunningError(
                f"All {self.horizon} steps are decided. Call reset() to begin again, or give the "
                f"scenario more steps."
            )
        counts = self._counts(reports)
        if self.steps_taken:
            seen = self._told(counts, self._levels(applied), _amount("spent", spent))
        elif applied is not None or spent is not None:
            raise InputError("applied and spent are of the last step, but there was none yet.")
        else:
            seen = shadow.observations
            if any(counts.values()):
                _warn("The first decision comes before any report, so these counts are not used.")
        self._seen, self._before = seen.copy(), (shadow.get_state(), shadow.rows)
        decision = self._policy.decide(seen, self.steps_taken, shadow.levels)
        (shadow.step_levels if self._policy.sets_levels else shadow.step)(decision)
        return dict(zip(self._task.model.levers, shadow.levels[0].tolist(), strict=True))

    def _told(
        self, counts: dict[str, float | None], levels: np.ndarray, spent: float | None
    ) -> np.ndarray:
        """The observation after the last step, given what really happened in it."""
        task, shadow, (state, rows) = self._task, self._shadow, self._before
        known: dict[Expr, Any] = {}
        if not np.array_equal(levels, shadow.levels):
            shadow.set_state(state)
            if task.scenario.observe_past_actions:
                shadow.step(actions_toward(task, levels, shadow.levels))
            else:
                shadow.step_levels(levels)
            # They stand, even where they passed the budget or the cap.
            known |= zip(task.equations.previous, levels.T, strict=True)
            if task.max_changes is not None:
                known |= zip(shadow.kernel.granted, levels.T, strict=True)
        if spent is not None and task.budget is not None:
            known[SPENT] = rows[SPENT] + spent
        for series in shadow.kernel.reports:
            count = counts[series.report.name]
            after = series.received(as_expr(count or 0), as_expr(int(count is not None)))
            known |= zip(after, evaluate(list(after.values()), rows), strict=True)
            due = self.steps_taken > series.report.wait
            if count is None and due and not (task.robust or self._warned):
                self._warned = True
                _warn(
                    f"The report of {series.report.name} is missing, which this form shows to its "
                    f"policies as a count of 0. The robust form marks it as missing.",
                    stacklevel=4,
                )
        return shadow.amend(known)

    def _counts(self, reports: ByName | None) -> dict[str, float | None]:
        if reports is None:
            return dict.fromkeys(self.series)
        given = dict(_by_stratum("series", reports, self._task.model.reports or {}, self.series))
        if given and (absent := [name for name in self.series if name not in given]):
            raise InputError(
                f"The reports lack {', '.join(absent)}. Give None for one that has not arrived."
            )
        return {name: _amount(f"The count of {name}", given.get(name)) for name in self.series}

    def _levels(self, applied: ByName | None) -> np.ndarray:
        """[1, lever]. One that is left out was as advised."""
        levers, levels = self._task.model.levers, self._shadow.levels
        given = {} if applied is None else applied
        for name, level in _by_stratum("lever", given, levers, list(levers), shared=True):
            lever = self._task.scenario.levers[name]
            slack = 1e-6 * (lever.high - lever.low)
            if not (_is_number(level) and lever.low - slack <= level <= lever.high + slack):
                raise InputError(
                    f"The applied level of {name} must be a number from {lever.low:g} to "
                    f"{lever.high:g}, not {level!r}."
                )
            levels[0, list(levers).index(name)] = level
        return levels


class _Live(Policy):
    """A user's function or model, asked step by step, with no episode to rehearse on."""

    def __init__(self, outside: Outside):
        self._actor = copy(outside.actor)

    def start(self, simulator: Simulator) -> None:
        self._actor.start(1)

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        return self._actor.act(observations if self._actor.batched else observations[0], None)


def _for_live_use(policy: Policy) -> Policy:
    if policy.privileged:
        raise InputError(
            "This policy needs the true state or the reward, and a Controller has only reports."
        )
    if not isinstance(policy, Outside):
        return copy(policy)  # for a memory of its own, since one agent may serve many controllers
    if policy.layers:
        raise InputError(
            "This model was trained behind wrappers, which need an environment. Give a function "
            "that changes the observation as they did, and then asks the model."
        )
    return _Live(policy)


def _by_stratum(
    kind: str, given: ByName, parts: Mapping[str, Part], names: list[str], shared: bool = False
) -> Iterator[tuple[str, Any]]:
    """Each of `names` that is `given`, alone or in its group. A `shared` number serves a group."""
    if not callable(getattr(given, "items", None)):
        raise InputError(f"Give a dict by {kind}, such as {{{names[0]!r}: 1}}, not {given!r:.80}.")
    groups: dict[str, dict[str, str]] = {}
    for name, part in parts.items():
        if part.stratum:
            groups.setdefault(part.group, {})[part.label] = name
    for name, value in given.items():
        if name in names:
            yield name, value
        elif name not in groups:
            raise unknown(kind, name, [*groups, *names])
        elif callable(getattr(value, "items", None)):
            for label, each in value.items():
                if str(label) not in groups[name]:
                    raise unknown(f"stratum of {name}", label, groups[name])
                yield groups[name][str(label)], each
        elif _is_missing(value) or (shared and _is_number(value)):
            yield from ((each, value) for each in groups[name].values())
        elif np.iterable(value) and len(value := list(value)) == len(groups[name]):
            yield from zip(groups[name].values(), value, strict=True)
        else:
            raise InputError(
                f"{name} needs a value for each of {'; '.join(groups[name])}, as a list or a "
                f"dict, but got {value!r:.80}."
            )


def _amount(what: str, given: Any) -> float | None:
    if _is_missing(given):
        return None
    if not (_is_number(given) and 0 <= given < math.inf):
        raise InputError(f"{what} must be a number, 0 or more, or None, but is {given!r}.")
    return float(given)


def _is_number(given: object) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)


def _is_missing(given: Any) -> bool:
    """None, NaN, or pandas's NA."""
    return (
        given is None or type(given).__name__ == "NAType" or (_is_number(given) and given != given)
    )


def _warn(message: str, stacklevel: int = 3) -> None:
    warnings.warn(message, stacklevel=stacklevel)
