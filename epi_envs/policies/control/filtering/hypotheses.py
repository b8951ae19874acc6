"""What one filter of a mixture assumes about the ways in which the model and the counts err."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RandomWalk:
    """A normal quantity: its `centre` and `spread` at the start, and the spread of each step's
    `walk`. Where each series or lever has its own, they have the `correlation`."""

    spread: float = 0.0
    walk: float = 0.0
    centre: float = 0.0
    correlation: float = 0.0

    @property
    def is_zero(self) -> bool:
        return not (self.spread or self.walk or self.centre)


@dataclass(frozen=True)
class Hypothesis:
    """By default, that the scenario is right. `weight` is in proportion to its prior chance."""

    weight: float = 1.0
    # A factor on the spreads of the scenario's priors.
    widening: float = 1.0
    # The logarithm of a factor on every flow that infects susceptible humans.
    transmission: RandomWalk = RandomWalk()
    # Each step, this share of the logarithm of the effective R is taken off that factor's.
    reaction: float = 0.0
    # A world's `drift` and `fatigue`, which run to the scenario's horizon.
    drift: RandomWalk = RandomWalk()
    fatigue: RandomWalk = RandomWalk()
    # The logarithm of each lever's `effect`, which is cut off at the declared effect.
    effect: RandomWalk = RandomWalk()
    # The logarithm of a factor on the share reported, for each series that is not exact.
    reporting: RandomWalk = RandomWalk()
    # The spread of a count's logarithm, beyond the series' own noise and that of counting.
    # It may be given for each series.
    noise: float | tuple[float, ...] = 0.0
    # People come in lumps as large as the least count so far, as in a scaled-up agent model.
    lumpy: bool = False
    # The chances that a count is a zero that stands for no report, and that it is wildly off.
    false_zeros: float = 0.002
    outliers: float = 0.002
