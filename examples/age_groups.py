"""SEIR in 16 age groups that meet through a contact matrix, with vaccination by age band.

Every value is made up for the example. Run `epi-envs evaluate --env age_groups:my/AgeGroups-v0`.
"""

import numpy as np

import epi_envs
from epi_envs.declare import Model

OLDEST = 80


def build(groups: int) -> Model:
    m = Model(f"age-groups-{groups}", time_unit="day", health_unit="QALY", wtp=50_000)
    edges = np.linspace(0, OLDEST, groups + 1)
    age = m.strata("age", [f"{first:.3g}" for first in edges[:-1]])
    band = m.strata("band", ["young", "adult", "old"])
    years = (edges[:-1] + edges[1:]) / 2

    # People meet mostly their own age, and the young meet the most.
    mixing = (0.2 + np.exp(-abs(years[:, None] - years) / 8)) * np.outer(*[1.3 - years / 100] * 2)
    mixing /= np.linalg.eigvalsh(mixing).max()
    loss = 0.002 * 2 ** ((years - 40) / 10)

    contacts = m.parameter("contacts", mixing, "1", "assumed", "mixing", over=(age, age))
    beta = m.parameter("beta", 0.35, "1/day", "assumed", "transmission")
    sigma = m.parameter("sigma", 0.25, "1/day", "assumed", "onset of infectiousness")
    gamma = m.parameter("gamma", 0.2, "1/day", "assumed", "recovery")
    dose = m.parameter("dose_price", 60, "$", "assumed", "price of vaccinating one person")
    qalys = m.parameter("qaly_loss", loss, "QALY", "assumed", "health lost in a case", over=age)

    S = m.compartment("S", 999_800 / groups, "susceptible", role="susceptible", over=age)
    E = m.compartment("E", 0, "exposed", role="infected", over=age)
    I = m.compartment("I", 200 / groups, "infectious", role="infected", over=age)
    R = m.compartment("R", 0, "immune", over=age)

    # Three levers serve all the ages: each age takes that of its band.
    by_band = m.lever("vaccinate", "1/day", "vaccination", over=band)
    vaccination = age.of([by_band[i] for i in np.searchsorted([20, 60], years)])

    infection = m.flow(S, E, beta * (contacts @ (I / m.starting(S, E, I, R))))
    m.flow(E, I, sigma)
    m.flow(I, R, gamma)
    doses = m.flow(S, R, vaccination)
    m.costs(
        intervention=(dose * m.markup(vaccination) * doses).sum(),
        health=(qalys * infection).sum(),
    )

    m.scenario(
        "default",
        steps=52,
        step_length=7,
        levers={"vaccinate": {"levels": [0, 0.004, 0.008]}},
        priors={"beta": {"distribution": "lognormal", "spread": 0.15}},
    )
    return m


epi_envs.register(build(16), "my/AgeGroups-v0")
