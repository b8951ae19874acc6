"""A task run under known lever levels, for many candidate parameters at once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.sections import Value
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.engine.symbolic.expr import Expr
from epi_envs.errors import InputError

Array = NDArray[np.float64]


class ForwardModel:
    """Steps of `step_length` at `levels` [step, lever], in the simulator that agents train in.

    It follows each of the declared `present` at the steps' ends, and the sum so far of each of
    `flows`. A candidate that is out of range, or that cannot be integrated, gives NaN.
    """

    def __init__(
        self,
        task: Task,
        levels: Array,
        step_length: float,
        present: Sequence[Expr] = (),
        flows: Sequence[Expr] = (),
        stochastic: bool = False,
    ):
        scenario = task.scenario
        model, counters = _counting(task.model, flows)
        update = {
            "steps": len(levels),
            "step_length": float(step_length),
            "substeps": int(np.ceil(scenario.substeps * step_length / scenario.step_length)),
            "observe_past_actions": False,
            "params": {name: Value(value=0) for name in model.parameters} | scenario.params,
        }
        self.task = replace(
            task.nominal, model=model, scenario=scenario.model_copy(update=update),
            reward="net-cost", budget=None, max_changes=None, stochastic=stochastic,
        )  # fmt: skip
        self.levels, self._followed = levels, self.task.equations.bind([*present, *counters])
        self._simulators: dict[int, Simulator] = {}

    def run(self, params: Mapping[str, Array]) -> Array:
        """[step + 1, candidate, series]: all infections so far, then `present`, then `flows`.

        Give the same names each time.
        """
        count = len(next(iter(params.values())))
        try:
            return self._run(params, count)
        except InputError:
            if count == 1:
                return np.full((len(self.levels) + 1, 1, 1 + len(self._followed)), np.nan)
        halves = (slice(count // 2), slice(count // 2, None))
        parts = [self.run({n: v[half] for n, v in params.items()}) for half in halves]
        return np.concatenate(parts, axis=1)

    def _run(self, params: Mapping[str, Array], count: int) -> Array:
        if count not in self._simulators:
            self._simulators[count] = Simulator(self.task, count, threads=1)
        simulator = self._simulators[count]
        simulator.set_params(params)
        simulator.reset(0)
        row = simulator.result_names.index("infections")
        infections, states = [np.zeros(count)], [simulator.state]
        for levels in np.repeat(self.levels[:, None], count, axis=1):
            infections.append(simulator.step_levels(levels)[1][row])
            if self._followed:
                states.append(simulator.state)
        so_far = np.cumsum(infections, axis=0)
        if not self._followed:
            return so_far[..., None]
        held, state = np.vstack([self.levels[:1], self.levels]), np.moveaxis(np.array(states), 2, 0)
        times = np.arange(len(held))[:, None] * self.task.scenario.step_length
        levers = held.T[..., None]
        found = self.task.evaluate(self._followed, state, levers, times, simulator.values)
        return np.dstack(np.broadcast_arrays(so_far, *found))


def _counting(model: Model, flows: Sequence[Expr]) -> tuple[Model, list[Expr]]:
    """A copy of `model` with a counter for each of `flows`, and those counters."""
    if not flows:
        return model, []
    twin = model.copy()
    return twin, [twin.counter(f"calibration_count_{n}", of=flow) for n, flow in enumerate(flows)]
