"""The environment as an SB3 learner meets it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from epi_envs.engine.problem.seeds import Purpose, Seed, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.memory import Recall
from epi_envs.envs.sb3 import EpidemicVecEnv
from epi_envs.policies.agent import in_space
from epi_envs.policies.policy import Steer
from epi_envs.policies.rollout import transitions
from epi_envs.policies.tuning import Switching
from epi_envs.training.hyperparameters import Sb3Settings
from epi_envs.training.inputs import Inputs, truth
from epi_envs.training.validation import penalty


class TrainingEnv(EpidemicVecEnv):
    """Shows the learner its `inputs`, and rewards the saving over `fixed` in the same episode.

    That baseline does not depend on the agent's actions. It takes out of each reward the large
    part that is due to the date and to noise. Episode reports keep the environment's own return.
    For an informed critic, the truth and the baseline's state follow the actor's entries.
    """

    def __init__(
        self,
        task: Task,
        settings: Sb3Settings,
        seed: int,
        fixed: Steer,
        inputs: Inputs,
        size: float,
    ):
        super().__init__(task, num_envs := settings.num_envs, step_infos=False)
        self._run_seed, self._fixed, self._inputs, self._size = seed, fixed, inputs, size
        self._unit, self._repeat = settings.reward_unit * size, settings.action_repeat
        self._informed = getattr(settings, "informed_critic", False)
        self._by_lever = settings.decides_by_lever(task)
        self._twin = Simulator(task, num_envs if task.uncertain else 1)
        # Without uncertainty, the twin's episode is the same in every round.
        self._twin_rewards: list[np.ndarray] = []
        self._twin_states: list[np.ndarray] = []
        self.round = 0
        width = len(inputs.seen.columns)
        width += self._informed * (inputs.hidden.width + len(task.model.compartments))
        self.observation_space = spaces.Box(-np.inf, np.inf, (width,), np.float32)
        if self._by_lever:
            self.action_space = spaces.MultiDiscrete(task.choices)

    def step_async(self, actions: np.ndarray) -> None:
        task = self._twin.task
        if self._by_lever:
            actions = in_space(actions.astype(int), task.choices, task.multi_discrete)
        super().step_async(actions)

    def _advance(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        taken, saved = self._simulator.steps_taken, np.zeros(self.num_envs)
        for baseline in self._twin_rewards[taken : taken + self._repeat]:
            observations, rewards, results = super()._advance()
            saved += rewards - self._penalty(self._simulator, results) - baseline
            self._remember(observations)
        return self._shown(observations), saved / self._unit, results

    def _start(self, seed: Seed, options: Mapping[str, Any] | None) -> np.ndarray:
        """Each round has a seed of its own, so a resumed run meets the same episodes."""
        seed = seed_for(Purpose.TRAINING, (self._run_seed << 64) + self.round)
        self.round += 1
        twin = self._twin
        if twin.task.uncertain or not self._twin_rewards:
            first, fixed = twin.reset(seed), Switching(twin.task, self._fixed.targets[None])
            self._twin_rewards, self._twin_states = [], [twin.state]
            for step in transitions(twin, fixed, first):
                self._twin_rewards.append(step.results[0] - self._penalty(twin, step.results))
                self._twin_states.append(twin.state)
        observations = super()._start(seed, options)
        if self._inputs.recall:
            self._memory = self._inputs.recall.blank(self.num_envs)
        self._remember(observations)
        return self._shown(observations)

    def _penalty(self, simulator: Simulator, results: np.ndarray) -> np.ndarray | float:
        if not simulator.task.model.limits:
            return 0.0
        info = dict(zip(simulator.result_names, results, strict=True))
        return self._size * penalty(simulator.task, info)

    def _remember(self, observations: np.ndarray) -> None:
        if self._inputs.recall:
            self._memory = self._inputs.recall.after(self._memory, observations)

    def _shown(self, observations: np.ndarray) -> np.ndarray:
        inputs, simulator = self._inputs, self._simulator
        if inputs.recall:
            observations = Recall.appended(self._memory, observations)
        if not self._informed:
            return inputs.seen(observations)
        state, twin = simulator.state, self._twin_states[simulator.steps_taken]
        hidden = inputs.hidden(truth(simulator.task, state, simulator.values))
        apart = np.log((twin + 1) / (state + 1)) / inputs.hidden.spread[: state.shape[1]]
        return np.hstack([inputs.seen(observations), hidden, apart], dtype=np.float32)
