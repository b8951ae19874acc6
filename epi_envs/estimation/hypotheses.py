"""The ways in which real data may stray from a model, among which the data then choose.

The sizes are for a step of a week. docs/forecasting.md says on which data they were chosen.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from epi_envs.engine.problem.declaration import DAYS_IN
from epi_envs.engine.problem.task import Task
from epi_envs.estimation.record import Record
from epi_envs.policies.control.filtering.hypotheses import Hypothesis, RandomWalk

# Each week, people and governments take the effective R this share of the way to their aim, in
# logarithms. That is below 1, since waves end.
REACTION, AIM = 0.35, 0.9
_ACUTE_DAYS = 61
# The spreads of a step in the logarithm of transmission.
WALKS, _ABRUPT_WALK = (0.06, 0.12, 0.22), 0.45
# How counts err: a factor on a series' roughness, and the spread of a step in the logarithm of the
# share that is reported.
ERRORS = ((1, 0.03), (1, 0.1), (2.5, 0.06))
_REPORTING_SPREAD = 0.7
_FAULTY = Hypothesis(false_zeros=0.02, outliers=0.02)
_USUAL_ROUGHNESS, _LEAST_ROUGHNESS, _RECENT = 0.15, 0.04, 26


def usual_reaction(task: Task) -> float:
    """People react to waves, and a disease whose infections last for months has none."""
    equations = task.equations
    state = [1 + count for count in task.evaluate(equations.start)]
    infected, ending = task.evaluate([equations.infected, equations.infections_ending], state)
    return REACTION if infected * DAYS_IN[task.model.time_unit] < _ACUTE_DAYS * ending else 0.0


def per_step(share_a_week: float, record: Record) -> float:
    """A step that is longer than a week has no more reaction than a week."""
    return 1 - (1 - share_a_week) ** min(record.days_a_step / 7, 1)


def from_the_start(record: Record, free_reporting: bool) -> list[Hypothesis]:
    """That the scenario is right, or nearly, and the data run from its start."""
    pace = np.sqrt(min(record.days_a_step / 7, 1))
    declared = np.array([target.measure.noise for target in record.targets])
    rough = tuple(np.maximum(declared, _roughness(record)))
    unknown = RandomWalk(_REPORTING_SPREAD, correlation=0.9)
    return [
        Hypothesis(
            0.4, noise=tuple(declared), reporting=unknown if free_reporting else RandomWalk()
        ),
        Hypothesis(0.05, widening=1.5, noise=rough, reporting=unknown),
        replace(_FAULTY, weight=0.05, transmission=RandomWalk(0.2, 0.03 * pace), noise=rough),
    ]


def drifting(record: Record, reaction: float) -> list[Hypothesis]:
    """That they begin in mid-epidemic, and that transmission and reporting wander.

    Where the data show levers being moved, that was the reaction, and no other is assumed.
    """
    reaction = 0 if np.ptp(record.levels, axis=0).any() else reaction
    pace, rough = np.sqrt(min(record.days_a_step / 7, 1)), _roughness(record)
    usual = [
        replace(
            _FAULTY,
            weight=0.5 / len(WALKS) / len(ERRORS),
            transmission=RandomWalk(0.3, walk * pace),
            reaction=per_step(reaction, record),
            reporting=RandomWalk(_REPORTING_SPREAD, wander * pace),
            noise=tuple(factor * rough),
        )
        for walk, (factor, wander) in product(WALKS, ERRORS)
    ]
    # A first wave, or a lockdown that the data do not tell of, moves far faster than any of those.
    abrupt = RandomWalk(0.7, _ABRUPT_WALK * pace)
    return [*usual, replace(usual[1], weight=0.02, transmission=abrupt, reaction=0)]


def _roughness(record: Record) -> np.ndarray:
    """[target]: the spread of the logarithm of recent counts about their trend, beyond counting."""
    found = []
    for counts in (record.counts / record.parts)[-_RECENT:].T:
        known = counts[counts > 0]
        bends = np.diff(np.log(known), 2)
        if len(bends) < 3:
            found.append(_USUAL_ROUGHNESS)
            continue
        # A second difference has six times the variance of independent errors.
        variance = (np.quantile(np.abs(bends), 0.68) ** 2) / 6 - np.median(1 / known)
        found.append(np.sqrt(max(variance, _LEAST_ROUGHNESS**2)))
    return np.array(found)
