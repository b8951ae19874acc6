"""A task run under known lever levels, for many candidate parameters at once."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError

Array = NDArray[np.float64]


class Trials:
    """Steps of `step_length` at `levels` [step, lever], in the simulator that agents train in.

    A candidate that is out of range, or that cannot be integrated, gives NaN.
    """

    def __init__(self, task: Task, levels: Array, step_length: float):
        scenario = task.scenario
        update = {
            "steps": len(levels),
            "step_length": float(step_length),
            "substeps": int(np.ceil(scenario.substeps * step_length / scenario.step_length)),
            "observe_past_actions": False,
        }
        scenario = scenario.model_copy(update=update)
        self.task = replace(task.nominal, scenario=scenario, reward="net-cost", budget=None)
        self.levels = levels
        self._simulators: dict[int, Simulator] = {}

    def run(self, params: Mapping[str, Array], weights: Array | None = None) -> Array:
        """[step + 1, candidate, series]: all infections so far, then each sum of compartments.

        The sums are the columns of `weights` [compartment, sum]. Give the same names each time.
        """
        count = len(next(iter(params.values())))
        try:
            return self._run(params, count, weights)
        except InputError:
            if count == 1:
                sums = 0 if weights is None else weights.shape[1]
                return np.full((len(self.levels) + 1, 1, 1 + sums), np.nan)
        halves = (slice(count // 2), slice(count // 2, None))
        parts = [self.run({n: v[half] for n, v in params.items()}, weights) for half in halves]
        return np.concatenate(parts, axis=1)

    def _run(self, params: Mapping[str, Array], count: int, weights: Array | None) -> Array:
        if count not in self._simulators:
            self._simulators[count] = Simulator(self.task, count, threads=1)
        simulator = self._simulators[count]
        simulator.set_params(params)
        simulator.reset(0)
        row = simulator.result_names.index("infections")
        infections, states = [np.zeros(count)], [simulator.state]
        for levels in np.repeat(self.levels[:, None], count, axis=1):
            infections.append(simulator.step_levels(levels)[1][row])
            if weights is not None:
                states.append(simulator.state)
        so_far = np.cumsum(infections, axis=0)[..., None]
        return so_far if weights is None else np.dstack([so_far, np.array(states) @ weights])
