"""Users' functions and models as one policy, each setting the levers of its own stratum."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from epi_envs.engine.problem.task import Task
from epi_envs.envs.memory import Memory, VectorMemory
from epi_envs.envs.seats import Seat, Seating
from epi_envs.errors import InputError
from epi_envs.policies.external.actor import Acting, Actor
from epi_envs.policies.external.policy import Outside, told
from epi_envs.policies.external.wrappers import Wrappers, normaliser, was_normalised
from epi_envs.policies.policy import Policy


class Team(Outside):
    """Each of `members` sees and acts as the agent of its name does in `parallel_env`."""

    def __init__(
        self,
        name: str,
        members: Mapping[str, Acting],
        dimension: str,
        task: Task,
        wrappers: Wrappers = None,
    ):
        if wrappers not in (None, Memory, VectorMemory):
            raise InputError(
                f"The agents of {name!r} take no wrapper but epi_envs.Memory, which stands for "
                f"memory=True. For any other, give functions that prepare their own observations."
            )
        self._given = members, dimension
        actor = _Together(name, members, dimension, task, wrappers is not None)
        memory = VectorMemory if actor.batched else Memory
        super().__init__(name, actor, task, [] if wrappers is None else [memory])

    def suited_to(self, task: Task) -> Policy:
        return Team(self._name, *self._given, task, Memory if self.layers else None)


class _Together(Actor):
    """Plays many episodes at once only if every member can."""

    def __init__(
        self, name: str, members: Mapping[str, Acting], dimension: str, task: Task, memory: bool
    ):
        self.given, self._task = self, task
        self.description = f"a given policy for each {dimension}"
        # Models that were trained with multi_discrete=False choose among their own combinations.
        own = [getattr(each, "action_space", None) for each in members.values()]
        if all(isinstance(space, spaces.Discrete) for space in own):
            task = replace(task, multi_discrete=False)
        self._seating = Seating(task, dimension, memory)
        self._seating.check_agents(members, "policy")
        self._actors = {agent: Actor(members[agent]) for agent in self._seating.seats}
        for agent, seat in self._seating.seats.items():
            _check(f"The policy of {agent!r} in {name!r}", self._actors[agent], seat)
        self._prepared = {agent: normaliser(each) for agent, each in members.items()}
        if any(was_normalised(members[agent]) and not own for agent, own in self._prepared.items()):
            warnings.warn(
                f"The policy {name!r} was trained behind VecNormalize, and is played without it. "
                f"Give the model its environment with set_env.",
                stacklevel=2,
            )
        self.batched, self.takes_reward = all(x.batched for x in self._actors.values()), False

    def start(self, count: int) -> None:
        self._count = count
        for actor in self._actors.values():
            actor.start(count)

    def act(self, observation: Any, reward: Any) -> Any:
        actions = {}
        for agent, seen in self._seating.split(observation).items():
            actor, prepare = self._actors[agent], self._prepared[agent]
            seen = prepare(seen) if prepare else seen
            try:
                actions[agent] = actor.act(np.atleast_2d(seen) if actor.batched else seen, None)
            except Exception as error:
                raise InputError(f"For {agent!r}: {told(error)}") from error
        joint, task = self._seating.joined(actions, self._count), self._task
        if not (task.continuous or task.multi_discrete):
            joint = np.ravel_multi_index(tuple(joint.T.astype(int)), task.choices)
        return joint if self.batched else joint[0]


def _check(who: str, actor: Actor, seat: Seat) -> None:
    if actor.takes_reward:
        raise InputError(f"{who} asks for the reward, but gets its observation alone.")
    seen, taken = (getattr(actor.given, f"{x}_space", None) for x in ("observation", "action"))
    if isinstance(seen, spaces.Space) and seen.shape != seat.observation_space.shape:
        raise InputError(
            f"{who} was trained on observations of shape {seen.shape}, but would get "
            f"{seat.observation_space.shape}. Use the form that parallel_env was given, and for "
            f"memory=True pass wrappers=epi_envs.Memory."
        )
    if isinstance(taken, spaces.Space) and taken != seat.action_space:
        raise InputError(
            f"{who} was trained on the actions {taken}, but here they are {seat.action_space}. "
            f"Use the form that parallel_env was given."
        )
