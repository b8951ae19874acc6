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
from epi_envs.training.strata import cost_keys, critic_sharing
from epi_envs.training.validation import penalty


class TrainingEnv(EpidemicVecEnv):
    """Shows the learner its `inputs`, and rewards the saving over `fixed` in the same episode.

    That baseline does not depend on the agent's actions. It takes out of each reward the large
    part that is due to the date and to noise. Episode reports keep the environment's own return.
    For an informed critic, the truth and the baseline's state follow the actor's entries.
    Where the strata share a network, each has a row of those, and a part of the reward.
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
        hidden = inputs.hidden.width + (compartments := len(task.model.compartments))
        if inputs.sharing:
            self._critic = critic_sharing(task, hidden - 2 * compartments)
            self._costs = list(map(self._simulator.result_names.index, cost_keys(task)))
            hidden = self._critic.width
        width = len(inputs.seen.columns) + self._informed * hidden
        self.observation_space = spaces.Box(-np.inf, np.inf, (width,), np.float32)
        if self._by_lever:
            self.action_space = spaces.MultiDiscrete(inputs.of_a_row(task.choices))
        elif inputs.sharing:
            self.action_space = spaces.Box(-1, 1, (len(inputs.of_a_row(task.levers)),), np.float32)

    def step_async(self, actions: np.ndarray) -> None:
        task = self._twin.task
        if self._by_lever:
            actions = in_space(actions.astype(int), task.choices, task.multi_discrete)
        super().step_async(actions)

    def _advance(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        taken, saved = self._simulator.steps_taken, np.zeros(())
        for baseline in self._twin_rewards[taken : taken + self._repeat]:
            observations, rewards, results = super()._advance()
            saved = saved + (self._earned(self._simulator, rewards, results) - baseline)
            self._remember(observations)
        return self._shown(observations).reshape(self.num_envs, -1), saved / self._unit, results

    def _start(self, seed: Seed, options: Mapping[str, Any] | None) -> np.ndarray:
        """Each round has a seed of its own, so a resumed run meets the same episodes."""
        seed = seed_for(Purpose.TRAINING, (self._run_seed << 64) + self.round)
        self.round += 1
        twin = self._twin
        if twin.task.uncertain or not self._twin_rewards:
            first, fixed = twin.reset(seed), Switching(twin.task, self._fixed.targets[None])
            self._twin_rewards, self._twin_states = [], [twin.state]
            for step in transitions(twin, fixed, first):
                self._twin_rewards.append(self._earned(twin, step.results[0], step.results))
                self._twin_states.append(twin.state)
        observations = super()._start(seed, options)
        if self._inputs.recall:
            self._memory = self._inputs.recall.blank(self.num_envs)
        self._remember(observations)
        return self._shown(observations)

    def _earned(self, simulator: Simulator, rewards: np.ndarray, results: np.ndarray) -> np.ndarray:
        """Less any penalty. Each stratum bears its own costs, and an equal part of all else."""
        task, sharing = simulator.task, self._inputs.sharing
        if task.model.limits:
            info = dict(zip(simulator.result_names, results, strict=True))
            rewards = rewards - self._size * penalty(task, info)
        if not sharing:
            return rewards
        own = np.zeros((len(rewards), sharing.strata))
        if self._costs:
            own -= results[self._costs].T / task.scenario.reward_scale
        return own + (rewards - own.sum(axis=1))[:, None] / sharing.strata

    def _remember(self, observations: np.ndarray) -> None:
        if self._inputs.recall:
            self._memory = self._inputs.recall.after(self._memory, observations)

    def _shown(self, observations: np.ndarray) -> np.ndarray:
        inputs, simulator = self._inputs, self._simulator
        if inputs.recall:
            observations = Recall.appended(self._memory, observations)
        if not self._informed:
            return inputs.shown(observations)
        state, twin = simulator.state, self._twin_states[simulator.steps_taken]
        hidden = inputs.hidden(truth(simulator.task, state, simulator.values))
        apart = np.log((twin + 1) / (state + 1)) / inputs.hidden.spread[: state.shape[1]]
        known = np.hstack([hidden, apart], dtype=np.float32)
        known = self._critic.rows(known) if inputs.sharing else known
        return np.hstack([inputs.shown(observations), known], dtype=np.float32)
