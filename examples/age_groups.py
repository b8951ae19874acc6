"""SEIR in 16 age groups that meet through a contact matrix, with vaccination by age band.

Every value is made up for the example. Run `epi-envs evaluate --env age_groups:my/AgeGroups-v0`.
"""

import numpy as np

import epi_envs
from epi_envs.declare import Model

OLDEST = 80
BANDS = {"young": 20, "adult": 60, "old": OLDEST}  # the age at which each ends


def build(groups: int) -> Model:
    m = Model(f"age-groups-{groups}", time_unit="day", health_unit="QALY", wtp=50_000)
    ages = (np.arange(groups) + 0.5) * OLDEST / groups
    # People meet mostly their own age, and the young meet the most.
    contacts = (0.2 + np.exp(-abs(ages[:, None] - ages) / 8)) * np.outer(*[1.3 - ages / 100] * 2)
    contacts /= np.linalg.eigvalsh(contacts).max()

    beta = m.parameter("beta", 0.35, "1/day", "assumed", "transmission")
    sigma = m.parameter("sigma", 0.25, "1/day", "assumed", "onset of infectiousness")
    gamma = m.parameter("gamma", 0.2, "1/day", "assumed", "recovery")
    dose = m.parameter("dose_price", 60, "$", "assumed", "vaccinating one person")
    qalys = m.parameter("qaly_loss", 0.002, "QALY", "assumed", "loss at 40, doubling in 10 years")
    levers = {b: m.lever(f"vaccinate_{b}", "1/day", f"vaccination of the {b}") for b in BANDS}

    size, seeded = 1_000_000 / groups, 200 / groups
    S = [m.compartment(f"S_{i}", size - seeded, role="susceptible") for i in range(groups)]
    E = [m.compartment(f"E_{i}", 0, role="infected") for i in range(groups)]
    I = [m.compartment(f"I_{i}", seeded, role="infected") for i in range(groups)]
    R = [m.compartment(f"R_{i}", 0) for i in range(groups)]
    prevalence = [I[i] / m.starting(S[i], E[i], I[i], R[i]) for i in range(groups)]

    for i, age in enumerate(ages):
        exposure = sum(contacts[i, j] * prevalence[j] for j in range(groups))
        infection = m.flow(S[i], E[i], beta * exposure)
        m.flow(E[i], I[i], sigma)
        m.flow(I[i], R[i], gamma)
        lever = next(levers[band] for band, end in BANDS.items() if age <= end)
        doses = m.flow(S[i], R[i], lever)
        m.costs(
            intervention=dose * m.markup(lever) * doses,
            health=qalys * 2 ** ((age - 40) / 10) * infection,
        )

    m.scenario(
        "default",
        steps=52,
        step_length=7,
        levers={name: {"levels": [0, 0.004, 0.008]} for name in m.levers},
        priors={"beta": {"distribution": "lognormal", "spread": 0.15}},
    )
    return m


epi_envs.register(build(16), "my/AgeGroups-v0")
