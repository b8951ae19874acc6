"""A task as several agents meet it: what each sees, and how their actions make up the task's."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium import spaces

from epi_envs.engine.problem.declaration import part_name
from epi_envs.engine.problem.division import Division, people_shares
from epi_envs.engine.problem.observation import HALF_LOG_RANGE
from epi_envs.engine.problem.task import MAX_ACTIONS, Task
from epi_envs.engine.simulation.actions import ROUNDING
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.memory import Recall
from epi_envs.errors import InputError, unknown

_NATIONAL = "national"


@dataclass(frozen=True)
class Seat:
    """One agent's place. It sees `columns` of the widened observation, and sets `levers`."""

    columns: np.ndarray
    observation_names: list[str]
    observation_space: spaces.Box
    levers: np.ndarray
    action_space: spaces.Space[Any]


def agents_of(task: Task, dimension: str) -> list[str]:
    """Each stratum, and one more for the levers that belong to none. Empty if all are such."""
    labels = task.model.dimensions[dimension]
    owners = {lever.label_in(dimension) for lever in task.model.levers.values()}
    if owners <= {None}:
        return []
    national = _NATIONAL
    while national in labels:
        national += "_"
    return [*labels, *[national] * (None in owners)]


class Seating:
    """The `seats` of `task` by agent. With `memory`, its observations are those behind `Memory`.

    An agent sees its own entries, the national ones, and the mean by head of each entry that all
    strata have. That of a logarithm is taken before it, so one of a prevalence is the country's.
    """

    def __init__(self, task: Task, dimension: str, memory: bool = False):
        whole = replace(task, multi_discrete=True)  # only each agent's own levers are combined
        bounds, recall = Simulator(whole).bounds, Recall.of(whole) if memory else None
        followed = recall.columns.tolist() if recall else []
        division = Division.of(task, dimension, followed)
        agents = agents_of(task, dimension)
        if not agents:
            raise InputError(
                f"No lever of {task.model.name} is declared over {dimension}, so its strata have "
                f"nothing to decide. Declare one with `m.lever(..., over={dimension})`."
            )
        self._task, self._choices = task, np.array(task.choices)
        self._dimension = dimension
        self.count_people(task)
        names, ends = [*bounds, *(recall.names if recall else ())], np.array([*bounds.values()])
        ends = np.concatenate([ends, ends[followed]]).astype(np.float32)

        own = division.entries.own
        self._pooled = np.array(own if division.entries.alike else [()] * len(own), np.intp)
        first = self._pooled[0]
        self._logarithms = np.array([names[i].startswith("log_") for i in first], bool)
        self._logarithms &= (ends[first] == (-1, 1)).all(axis=1)
        self._low, self._high = ends[first].T
        common = [*division.entries.national, *range(len(names), len(names) + len(first))]
        label = re.escape(part_name("", division.labels[0]))
        names += [f"{_NATIONAL}_{re.sub(f'{label}(?=_|$)', '', names[i], count=1)}" for i in first]
        ends = np.concatenate([ends, ends[first]])

        self.seats: dict[str, Seat] = {}
        levers = [*division.levers.own, division.levers.national]
        for agent, sees, sets in zip(agents, [*own, ()], levers, strict=False):
            columns = np.array([*sees, *common])
            box = spaces.Box(ends[columns, 0], ends[columns, 1], dtype=np.float32)
            actions = self._action_space(self._choices[list(sets)])
            seen = [names[i] for i in columns]
            self.seats[agent] = Seat(columns, seen, box, np.array(sets), actions)

    def count_people(self, task: Task) -> None:
        """Weigh the strata by the people that they have in `task`."""
        self.shares = people_shares(task, self._dimension)
        self._weights = np.array([*self.shares.values()])

    def split(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        """Each agent's part of the task's `observations` [..., entry]."""
        own = observations[..., self._pooled].astype(float)
        logs = own[..., self._logarithms]
        means = self._weights @ own
        pooled = self._weights @ np.exp(HALF_LOG_RANGE * logs)
        means[..., self._logarithms] = np.log(pooled) / HALF_LOG_RANGE
        means = means.clip(self._low, self._high).astype(np.float32)
        widened = np.concatenate([observations, means], axis=-1)
        return {agent: widened[..., seat.columns] for agent, seat in self.seats.items()}

    def joined(self, actions: Mapping[str, Any], count: int = 1) -> np.ndarray:
        """[episode, lever] from each agent's `actions`: a number, or a choice, for each lever."""
        self.check_agents(actions, "action")
        joint = np.empty((count, len(self._choices)))
        for agent, seat in self.seats.items():
            try:
                action = np.asarray(actions[agent])
                if action.dtype.kind not in "iuf" or (count > 1 and action.shape[:1] != (count,)):
                    raise ValueError
                if isinstance(seat.action_space, spaces.Discrete):
                    if (action % 1).any():
                        raise ValueError
                    picks = np.unravel_index(action.astype(int).ravel(), self._choices[seat.levers])
                    action = np.transpose(picks)
                joint[:, seat.levers] = action.reshape(count, len(seat.levers))
            except ValueError:
                raise self._refusal(agent, actions[agent]) from None
        if self._task.continuous:
            valid = np.abs(joint) <= 1 + ROUNDING
        else:
            valid = (joint >= 0) & (joint < self._choices) & (joint == np.floor(joint))
        if not valid.all():
            agent = next(a for a, seat in self.seats.items() if not valid[:, seat.levers].all())
            raise self._refusal(agent, actions[agent])
        return joint

    def check_agents(self, given: object, what: str) -> None:
        """Raise unless `given` is a dict with one `what` for each agent."""
        if not isinstance(given, Mapping):
            raise InputError(
                f"Expected a dict with each agent's {what}, such as {{{next(iter(self.seats))!r}: "
                f"...}}, not a {type(given).__name__}."
            )
        if given.keys() == self.seats.keys():
            return
        for agent in (agent for agent in given if agent not in self.seats):
            raise unknown("agent", agent, self.seats)
        first, *others = (agent for agent in self.seats if agent not in given)
        more = f" and {len(others)} more" * bool(others)
        raise InputError(f"There is no {what} for {first!r}{more}. Every agent needs one.")

    def _action_space(self, choices: np.ndarray) -> spaces.Space[Any]:
        if self._task.continuous:
            return spaces.Box(-1, 1, choices.shape, np.float32)
        if self._task.multi_discrete:
            return spaces.MultiDiscrete(choices)
        if (count := math.prod(choices.tolist())) > MAX_ACTIONS:
            raise InputError(
                f"An agent's levers combine to {count:,} actions, and the limit is "
                f"{MAX_ACTIONS:,}. Use multi_discrete=True or continuous=True."
            )
        return spaces.Discrete(count)

    def _refusal(self, agent: str, action: object) -> InputError:
        space = self.seats[agent].action_space
        found = " ".join(repr(action).split())
        return InputError(f"The action of {agent!r} must be in {space}, but is {found:.80}.")
