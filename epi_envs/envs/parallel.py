"""One epidemic with an agent for each stratum, as a PettingZoo `ParallelEnv`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from epi_envs.engine.problem.division import a_head
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import NotRunningError
from epi_envs.envs.base import METADATA
from epi_envs.envs.memory import Memory
from epi_envs.envs.seats import Seating
from epi_envs.envs.single import EpidemicEnv
from epi_envs.errors import InputError, unknown

ByAgent = dict[str, Any]


class EpidemicParallelEnv(ParallelEnv[str, np.ndarray, Any]):
    """Made by `epi_envs.parallel_env`. `whole` is the single-agent environment that it steps."""

    def __init__(
        self, task: Task, by: str, shared_reward: bool, memory: bool, render_mode: str | None
    ):
        for name, flag in (("shared_reward", shared_reward), ("memory", memory)):
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"{name} must be True or False, but is {flag!r}.")
        self._task, self._by, self._shared = task, by, shared_reward
        self._seating = Seating(task, by, memory)
        self._keys = {x.label: x.key for x in task.equations.accounts.get(by, {}).values()}
        if not shared_reward:
            self._check_own_rewards()
        # The agents' choices are joined lever by lever, so that they need not be few.
        self.whole = EpidemicEnv(replace(task, multi_discrete=True), render_mode)
        self._stepped: gym.Env[np.ndarray, Any] = Memory(self.whole) if memory else self.whole
        self._seen: np.ndarray | None = None

        self.metadata = {**METADATA, "name": task.model.name, "is_parallelizable": True}
        self.render_mode = render_mode
        seats = self._seating.seats
        self.possible_agents, self.agents = list(seats), list[str]()
        self.observation_spaces = {agent: x.observation_space for agent, x in seats.items()}
        self.action_spaces = {agent: x.action_space for agent, x in seats.items()}
        self.state_space = self._stepped.observation_space
        self.observation_names = {agent: x.observation_names for agent, x in seats.items()}
        levers = list(task.model.levers)
        self.lever_names = {agent: [levers[i] for i in x.levers] for agent, x in seats.items()}

    @property
    def shares(self) -> dict[str, float]:
        """Each stratum's share of the people at the start, before any draw from the priors."""
        return dict(self._seating.shares)

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self._of(agent, self.observation_spaces)

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self._of(agent, self.action_spaces)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        self._seen, info = self._stepped.reset(seed=seed, options=options)
        if options:  # whose parameters may move people between the strata
            self._seating.count_people(self.whole._simulator.task)
        self.agents = list(self.possible_agents)
        return self._seating.split(self._seen), self._infos(info)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        if not self.agents:
            raise NotRunningError("No episode is running: call reset() before step().")
        agents, joint = self.agents, self._seating.joined(actions)[0]
        self._seen, reward, ended, _, info = self._stepped.step(joint)
        infos, rewards = self._infos(info), dict.fromkeys(agents, reward)
        if not self._shared:
            scale = self._task.scenario.reward_scale
            rewards |= {agent: -float(infos[agent]["own_net_cost"]) / scale for agent in self._keys}
        self.agents = [] if ended else agents
        ends = dict.fromkeys(agents, ended), dict.fromkeys(agents, False)
        return self._seating.split(self._seen), rewards, *ends, infos

    def state(self) -> np.ndarray:
        """What a single agent would observe, for a central critic. It holds no hidden truth."""
        if self._seen is None:
            raise NotRunningError("There is no state yet: call reset() before state().")
        return self._seen.copy()

    def render(self) -> Any:
        return self.whole.render()

    def close(self) -> None:
        self.whole.close()

    def _infos(self, info: dict[str, Any]) -> ByAgent:
        """The country's figures, and each agent's net cost for a head of its own people."""
        parts = self._task.equations.accounts_by_key
        national = {name: value for name, value in info.items() if name not in parts}
        infos = {agent: national.copy() for agent in self.possible_agents}
        for agent, its in infos.items() if self._keys else ():
            key, shares = self._keys.get(agent), self._seating.shares
            its["own_net_cost"] = a_head(info[key], shares[agent]) if key else info["net_cost"]
        return infos

    def _of(self, agent: str, spaces: Mapping[str, gym.Space[Any]]) -> gym.Space[Any]:
        if agent not in spaces:
            raise unknown("agent", agent, spaces)
        return spaces[agent]

    def _check_own_rewards(self) -> None:
        task, remedy = self._task, "give every agent the same reward with shared_reward=True."
        if not self._keys:
            raise InputError(
                f"No cost of {task.model.name} is declared by {self._by}, so no agent has its own. "
                f"Give `m.costs` quantities over {self._by}, without `.sum()`, or {remedy}"
            )
        if task.reward != "net-cost":
            raise InputError(
                f"Only the net cost is kept by {self._by}, and the reward here is {task.reward!r}. "
                f'Use reward="net-cost", or {remedy}'
            )
