"""What would take hours to build or to run is refused at once, with the limit."""

import pytest

from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError


def dimensions(m, *sizes):
    return tuple(m.strata(f"d{i}", range(size)) for i, size in enumerate(sizes))


def crossed(m):
    a, b, c = (m.parameter(f"p{d.name}", 1, "1", over=d) for d in dimensions(m, 10, 400, 400))
    return a * b * c


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda m: dimensions(m, 2000), "2,000 labels, and the limit is 500"),
        (lambda m: m.parameter("C", 1, "1", over=dimensions(m, 400) * 2), "parameters.* 100,000"),
        (lambda m: m.compartment("X", 1, over=dimensions(m, 400, 30)), "compartments.* 10,000"),
        (lambda m: m.lever("v", "1", over=dimensions(m, 400, 6)), "levers.* 2,000"),
        (crossed, "1,600,000 entries, and the limit is 1,000,000"),
    ],
)
def test_too_many_strata_are_refused(town, declare, message):
    with pytest.raises(InputError, match=message):
        declare(town.m)


def test_a_country_of_regions_is_within_the_limits(town):
    m = town.m
    region, age, kind = dimensions(m, 107, 16, 2)
    m.parameter("commuters", 1, "people", over=(region, region))
    m.compartment("X", 1, over=(region, age))
    assert m.lever("closure", "share", over=(region, kind)).shape == (107, 2)


def test_a_pulse_that_fires_too_often_is_named(town):
    town.m.pulse(town.S, town.R, 1e-9, at=1, every=1e-6)
    simulator = Simulator(town.task(), 1)
    simulator.reset(0)
    with pytest.raises(InputError, match=r"every=1e-06, the pulse from S to R .* 7,000,000 times"):
        simulator.step([0])
