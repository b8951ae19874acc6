"""The starting counts of a fit, which move people between compartments and add none unnoticed."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epi_envs.calibration.forward_model import Array
from epi_envs.calibration.series.observations import Observations
from epi_envs.engine.problem.parameters import Values, population
from epi_envs.engine.problem.task import Task
from epi_envs.errors import option

_NOTICEABLE = 1e-3  # a change in the population, as a share of it


def from_data(task: Task, data: Observations, names: Sequence[str]) -> dict[str, float]:
    """The data's counts at time 0, where chance cannot explain how the scenario's differ."""
    starts = {}
    for series in data.series:
        if len(series.measure.compartments) == 1 and series.times[0] == 0:
            name = task.model.compartments[series.measure.compartments[0]].start
            count = series.counts[0]
            if name in task.model.formulas:
                continue
            far = abs(count - task.values[name]) > 1 + 3 * np.sqrt(task.values[name])
            if far and (count > 0 or name not in names):
                starts[name] = float(count)
    return starts


class Balance:
    """Each human start that is `moved` draws on the largest susceptible one of its stratum.

    `usual` has the scenario's values, before the user set any start. One that was set, fitted,
    derived or taken from the data gives nobody.
    """

    def __init__(self, task: Task, usual: Values, moved: Sequence[str]):
        self._model, self._usual = task.model, usual
        humans = [task.model.compartments[name] for name in task.model.names(species="human")]
        taken = {*moved, *task.model.formulas}
        taken |= {c.start for c in humans if task.values[c.start] != usual[c.start]}
        free = [c for c in humans if c.role == "susceptible" and c.start not in taken]
        self._donors: dict[str, str] = {}
        for each in (c for c in humans if c.start in moved and c.role != "susceptible"):
            own = [c.start for c in free if c.stratum == each.stratum and usual[c.start] > 0]
            if own:
                self._donors[each.start] = max(own, key=usual.__getitem__)

    def most(self, name: str) -> float:
        """How high the parameter can go before it has taken everyone."""
        donor = self._donors.get(name)
        return self._usual[name] + self._usual[donor] if donor else np.inf

    def left(self, values: Mapping[str, Array | float]) -> dict[str, Array]:
        """The susceptible starts that go with these `values` of the moved ones."""
        left = {donor: self._usual[donor] for donor in self._donors.values()}
        for name, donor in self._donors.items():
            left[donor] = left[donor] + self._usual[name] - values[name]
        return {donor: np.maximum(count, 0) for donor, count in left.items()}

    def notes(self) -> Iterator[str]:
        for donor in dict.fromkeys(self._donors.values()):
            names = ", ".join(name for name, its in self._donors.items() if its == donor)
            yield f"{donor} makes up for the change in {names}, so that nobody is added."

    def warnings(self, fitted: Task) -> Iterator[str]:
        before, after = population(self._model, self._usual), fitted.population
        starts = [self._model.compartments[n].start for n in self._model.names(species="human")]
        changed = [name for name in starts if fitted.values[name] != self._usual[name]]
        if abs(after - before) > _NOTICEABLE * before:
            yield (
                f"With {', '.join(changed)} the population is {after:,.0f}, where the scenario has "
                f"{before:,.0f}. If that is not meant, set the susceptible start with "
                f"{option('params')}, or declare it as the population less the others."
            )
