"""Policies for uncertain tasks, which plan again as an episode unfolds."""

from abc import abstractmethod
from math import ceil

import numpy as np

from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.task import Task
from epi_envs.engine.problem.worlds import faultless
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.control.mpc.beliefs import Beliefs
from epi_envs.policies.control.mpc.scenarios import caution_for, scenarios
from epi_envs.policies.control.open_loop.optimum import optimal_plan
from epi_envs.policies.control.shooting.accuracy import by_group, fitted_shooter
from epi_envs.policies.control.shooting.batch import replanned
from epi_envs.policies.control.shooting.limits import WARY, heeding
from epi_envs.policies.control.shooting.search import search_for
from epi_envs.policies.control.shooting.shooter import InitialState, Shooter
from epi_envs.policies.policy import Policy
from epi_envs.policies.tuning import remembered

# These hold for a task whose steps times the operations of an episode come to `_USUAL_WORK`.
# A lighter task gets more of each and a heavier one less, within `_EFFORTS`.
_USUAL_WORK, _EFFORTS = 50e6, (0.25, 4)
_REPLANS, _ITERATIONS, _EXPLORING_ITERATIONS, _PASSES = 24, 20, 30, 2
_FIRST_ITERATIONS = 100


def planning_shooter(task: Task) -> Shooter:
    return heeding(fitted_shooter(task, rough=True), WARY)


def first_plan(task: Task, shooter: Shooter) -> np.ndarray:
    """The positions [step, lever] from which planning starts: the optimum of the scenario.

    One that starts today is new every week, so there a quick search stands in for the solvers.
    """
    nominal, space = task.assumed.nominal, shooter.space
    if task.scenario.under_way is None:
        return space.positions_of(optimal_plan(nominal).actions)

    def searched() -> np.ndarray:
        initial = shooter.initial_state()
        held = space.positions(np.tile(space.initial, (1, 1, task.steps, 1)), initial.levels)
        plans = replanned(shooter, initial, held, _FIRST_ITERATIONS, scouts=initial)
        return search_for(shooter, extra=0).improve_all(initial, plans)[0, 0]

    return remembered(nominal, "first plan", searched)


class _Replanner(Policy):
    """Keeps a plan for each episode, which begins as the optimum of the scenario.

    Plans are tried out on `planned`, which has a world's parameters if they are to vary.
    """

    def __init__(self, task: Task, planned: Task):
        self.task, self._shooter = task, planning_shooter(planned)
        space, self._nominal = self._shooter.space, first_plan(task, self._shooter)
        if task.scenario.under_way is None:
            levels = optimal_plan(task.assumed.nominal).levels
        else:
            levels = space.levels(self._nominal[None, None], space.initial[None])[0, 0]
        _, work = Shooter(task.assumed.nominal).stiffness(levels)
        self._effort = float(np.clip(_USUAL_WORK / (work * task.steps), *_EFFORTS))

    def start(self, simulator: Simulator) -> None:
        self._names = list(simulator.bounds)
        self._plans = np.tile(self._nominal, (simulator.count, 1, 1, 1))
        self._search = search_for(self._shooter, extra=int(3 * self._effort))

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        values, state = self._believed(observations, step, levels)
        spent, changes = np.zeros(1), None
        if self.task.max_changes is not None:
            share = observations[:, self._names.index("changes_left")]
            changes = np.rint(share * self.task.max_changes).astype(int)
        if self.task.budget is not None:
            left = observations[:, self._names.index("budget_left"), None].astype(float)
            spent = self.task.budget * (1 - left)
        initial = self._shooter.initial_state(values, state, step, levels[:, None], spent, changes)
        plans = self._plans
        if initial.is_uniform() and (plans == plans[:1]).all():  # as it is until the first news
            initial, plans = initial.groups(np.zeros(1, int)), plans[:1]
        plans = self._explored(initial, plans, step)
        if step % ceil(self.task.steps / (_REPLANS * self._effort**0.5)) == 0:
            plans = replanned(self._shooter, initial, plans, round(_ITERATIONS * self._effort**0.5))
        plans = np.broadcast_to(self._search.improve_first(initial, plans), self._plans.shape)
        self._plans = plans[:, :, 1:]
        return self._shooter.space.actions(plans[:, 0, 0])

    @abstractmethod
    def _believed(
        self, observations: np.ndarray, step: int, levels: np.ndarray
    ) -> tuple[Values, np.ndarray]:
        """The parameters and states to plan for, by [episode, member]."""

    def _explored(self, initial: InitialState, plans: np.ndarray, step: int) -> np.ndarray:
        """Surprises matter most early on, so other basins are tried at steps 0, 1, 2, 4, 8...

        They are sought for the members' mean, and then judged by all the members.
        """
        if step & (step - 1):
            return plans
        iterations = round(_EXPLORING_ITERATIONS * self._effort**0.5)
        return replanned(self._shooter, initial, plans, iterations, initial.thinned(1))


class Clairvoyant(_Replanner):
    """Knows each episode's parameters, world and true state, but not the chance to come."""

    def __init__(self, task: Task):
        super().__init__(task, task.in_world({}) if task.has_world else task)

    def start(self, simulator: Simulator) -> None:
        if simulator.task.has_world and not self._shooter.task.has_world:
            self._shooter = planning_shooter(self.task.in_world({}))
        super().start(simulator)
        self._simulator = simulator
        self._values = faultless(self.task.model) | by_group(simulator.values)

    def _believed(
        self, observations: np.ndarray, step: int, levels: np.ndarray
    ) -> tuple[Values, np.ndarray]:
        return self._values, self._simulator.state[:, None]

    def _explored(self, initial: InitialState, plans: np.ndarray, step: int) -> np.ndarray:
        if step:
            return super()._explored(initial, plans, step) if self.task.stochastic else plans
        iterations = round(2 * _EXPLORING_ITERATIONS * max(self._effort, 1) ** 0.5)
        plans = replanned(self._shooter, initial, plans, iterations, initial.thinned(1))
        for _ in range(int(_PASSES * self._effort**0.5)):
            plans = self._search.improve_all(initial, plans)
        return plans


class Mpc(_Replanner):
    """Model-predictive control from the observations, its own levers and the scenario's priors.

    It is never told the world, and plans for one or two scenarios that stand for what it believes.
    """

    def __init__(self, task: Task):
        super().__init__(task.assumed, task.assumed.in_world({}))
        space = self._shooter.space
        optimum = space.levels(self._nominal[None, None], space.initial[None])[0, 0]
        self._caution = caution_for(self._shooter, optimum, task.robust)

    def start(self, simulator: Simulator) -> None:
        super().start(simulator)
        fineness = max(self._shooter.settings.fineness, 1)
        self._beliefs = Beliefs(self.task, simulator.count, self._names, fineness)

    def _believed(
        self, observations: np.ndarray, step: int, levels: np.ndarray
    ) -> tuple[Values, np.ndarray]:
        self._beliefs.hear(observations, step, levels)
        return scenarios(self._beliefs.filter, self._caution)
