"""An SEIR outbreak with vaccination and distancing. Every value is made up for the example.

Run `epi-envs train --env seir:my/SEIR-v0` in this folder.
"""

import epi_envs
from epi_envs.declare import Model

m = Model("seir", title="SEIR with vaccination", time_unit="day", health_unit="QALY", wtp=50_000)

S = m.compartment("S", 999_900, "susceptible", role="susceptible")
E = m.compartment("E", 0, "exposed", role="infected")
I = m.compartment("I", 100, "infectious", role="infected")
R = m.compartment("R", 0, "immune")

vaccination = m.lever("vaccination", "1/day", "share of the susceptible vaccinated a day")
distancing = m.lever("distancing", "share", "fall in contacts")

beta = m.parameter("beta", 0.4, "1/day", "assumed", "transmission")
sigma = m.parameter("sigma", 0.25, "1/day", "assumed", "onset of infectiousness")
gamma = m.parameter("gamma", 0.2, "1/day", "assumed", "recovery")
dose = m.parameter("dose_price", 40, "$", "assumed", "vaccinating one person")
lost_work = m.parameter("distancing_price", 3, "$/day", "assumed", "an end to all contact, a head")
care = m.parameter("care_cost", 300, "$", "assumed", "care of one infection")
qalys = m.parameter("qaly_loss", 0.02, "QALY", "assumed", "health lost in one infection")

N = m.define("N", S + E + I + R)
infection = m.flow(S, E, beta * (1 - distancing) * I / N)  # rates are per person of the source
m.flow(E, I, sigma)
m.flow(I, R, gamma)
doses = m.flow(S, R, vaccination)

m.costs(
    intervention=dose * doses * m.markup(vaccination)
    + lost_work * distancing * m.markup(distancing) * N,
    illness=care * infection,
    health=qalys * infection,
)

m.scenario(
    "default",
    steps=52,
    step_length=7,
    levers={"vaccination": {"levels": [0, 0.002, 0.004]}, "distancing": {"levels": [0, 0.2, 0.4]}},
    priors={"beta": {"distribution": "lognormal", "spread": 0.15}},
)

epi_envs.register(m, "my/SEIR-v0")
