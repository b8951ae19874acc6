"""The environment as the learner meets it. None of this changes which policy is best."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from epi_envs.engine.problem.seeds import Purpose, Seed, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.actions import actions_toward
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.sb3 import EpidemicVecEnv
from epi_envs.policies.policy import Steer
from epi_envs.stored import Arrays
from epi_envs.training.hyperparameters import Settings

_SAMPLED_EPISODES = 64
_LEAST_SPREAD = 0.01


@dataclass(frozen=True)
class Scaling:
    """The learner sees (observation − centre) / spread."""

    centre: np.ndarray
    spread: np.ndarray

    @staticmethod
    def around(task: Task, fixed: Steer) -> "Scaling":
        """From tuning episodes in which half the actions are random, and half are `fixed`'s."""
        simulator = Simulator(task, _SAMPLED_EPISODES)
        observations = simulator.reset(seed_for(Purpose.TUNING))
        random = np.random.default_rng(0)
        low, high = np.array([[lever.low, lever.high] for lever in task.levers]).T
        moments = np.zeros((2, observations.shape[1]))
        while simulator.running:
            moments += [np.mean(observations.astype(float) ** k, axis=0) for k in (1, 2)]
            anywhere = random.uniform(low, high, (simulator.count, len(low)))
            targets = np.where(random.random((simulator.count, 1)) < 0.5, anywhere, fixed.targets)
            observations, _ = simulator.step(actions_toward(task, targets, simulator.levels))
        mean, square = moments / task.steps
        spread = np.sqrt(np.maximum(square - mean**2, _LEAST_SPREAD**2))
        return Scaling(mean.astype(np.float32), spread.astype(np.float32))

    def inverse(self) -> "Scaling":
        return Scaling(-self.centre / self.spread, 1 / self.spread)

    def folded_into(self, weights: Arrays) -> Arrays:
        """Networks that do this scaling in their first layers, so that none is saved apart."""
        folded, width = dict(weights), len(self.centre)
        for name in (name for name in weights if name.endswith(".0.weight")):
            bias = name.replace("weight", "bias")
            folded[name] = weights[name].copy()
            folded[name][:, :width] /= self.spread  # a critic's further columns take the action
            shift = folded[name][:, :width].astype(float) @ self.centre
            folded[bias] = (weights[bias] - shift).astype(np.float32)
        return folded


class TrainingEnv(EpidemicVecEnv):
    """Standardises observations, and rewards the saving over `fixed` in the same episode.

    That baseline does not depend on the agent's actions. It takes out of each reward the large
    part that is due to the date and to luck. Episode reports keep the environment's own return.
    """

    def __init__(
        self, task: Task, settings: Settings, seed: int, fixed: Steer, scaling: Scaling, size: float
    ):
        super().__init__(task, num_envs := settings.num_envs, step_infos=False)
        self._run_seed, self._fixed, self._scaling = seed, fixed, scaling
        self._unit, self._repeat = settings.reward_unit * size, settings.action_repeat
        self._twin = Simulator(task, num_envs if task.uncertain else 1)
        # Without uncertainty, the twin's rewards are the same in every round.
        self._twin_rewards: list[np.ndarray] = []
        self.round = 0
        self.observation_space = spaces.Box(-np.inf, np.inf, scaling.centre.shape, np.float32)

    def reset(self) -> np.ndarray:
        return self._standard(super().reset())

    def step_wait(self) -> VecEnvStepReturn:
        observations, *outcome = super().step_wait()
        return self._standard(observations), *outcome  # type: ignore[return-value]

    def _advance(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        taken, saved = self._simulator.steps_taken, np.zeros(self.num_envs)
        for baseline in self._twin_rewards[taken : taken + self._repeat]:
            observations, rewards, results = super()._advance()
            saved += rewards - baseline
        return observations, saved / self._unit, results

    def _start(self, seed: Seed, options: Mapping[str, Any] | None) -> np.ndarray:
        """Each round has a seed of its own, so a resumed run meets the same episodes."""
        seed = seed_for(Purpose.TRAINING, (self._run_seed << 64) + self.round)
        self.round += 1
        twin = self._twin
        if twin.task.uncertain or not self._twin_rewards:
            observations, self._twin_rewards = twin.reset(seed), []
            while twin.running:
                action = self._fixed.decide(observations, twin.steps_taken, twin.levels)
                observations, results = twin.step(action)
                self._twin_rewards.append(results[0])
        return super()._start(seed, options)

    def _standard(self, observations: Any) -> np.ndarray:
        return (observations - self._scaling.centre) / self._scaling.spread
