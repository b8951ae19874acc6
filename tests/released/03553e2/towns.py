"""A user's model, written against 03553e2: strata, series, a pulse, a supply and a limit."""

import epi_envs
from epi_envs.declare import Model, exp, where

m = Model("towns", time_unit="day", health_unit="QALY", wtp=30_000, title="Two towns", currency="€")
age, town = m.strata("age", ["young", "old"]), m.strata("town", ["north", "south"])
N = m.parameter("people", [[4e4, 2e4], [1e4, 3e4]], "people", over=(age, town), scales=True)
C = m.parameter("contacts", [[8, 2], [3, 4]], "1/day", over=(age, age))
gamma = m.parameter("gamma", 0.2, "1/day", positive=True)
beta = m.parameter("beta", m.parameter("infectivity", 0.25, "1") * gamma, "1/day")
loss = m.parameter("loss", {"young": 0.002, "old": 0.05}, "QALY", over=age)
price = m.parameter("dose_price", 30, "€", "assumed", "price of a dose", year=2024)
m.vary(price, 15, 60)

S = m.compartment("S", 0.998 * N, role="susceptible")
I = m.compartment("I", 0.002 * N, role="infected")
R = m.compartment("R", 0, over=(age, town))
distancing = m.lever("distancing", "share", says="cut contacts by {percent}")
shares = m.lever("share", "share", over=age)

mobility = m.series("mobility", [1, 0.8, 0.7, 0.9, 1], every=21, interpolate=True)
week = m.series("week", {0: 1.1, 5: 0.75}, repeat=7)
holiday = where((m.time >= 30) & (m.time < 40), 0.6, 1)
force = beta * mobility * week * holiday * (1 - distancing) * (C @ (I / N))
infection = m.flow(S, I, m.define("force", force, "force of infection"))
m.flow(I, R, gamma)
m.flow(S["young"], S["old"], 1e-4)
campaign = m.pulse(S["old"], R["old"], 0.1, at=m.parameter("campaign_day", 10, "day"), every=30)
doses = m.supply("doses", 400, shares, at_most=S[:, "north"] / 7)
clinics = m.flow(S[:, "north"], R[:, "north"], total=doses)

m.counter("cases", of=infection.sum())
m.costs(intervention=4 * distancing * m.markup(distancing) * N.sum() + price * clinics.sum())
m.costs(illness=price * campaign.sum(), health=(loss * infection.sum(town)).sum())
m.burden(illness=20 * I.sum())
m.limit("beds", 0.05 * I["old"].sum(), at_most=m.parameter("bed_count", 25, "beds", scales=True))
m.report("cases", new=infection.sum())
m.report("ill", present=I["old"].sum(), capacity=500)
m.observe("urgency", exp(-m.time / 50), 0, 1)
m.chart("Infected", I.sum(town), stacked=True)

m.scenario(
    "default",
    steps=12,
    step_length=7,
    levers={"distancing": [0, 0.3, 0.6], "share": [0, 1]},
    priorities={"oldest-first": ["share_old", "share_young"]},
    priors={"infectivity": {"distribution": "lognormal", "spread": 0.1}},
    reports={"ill": {"reporting": 1, "noise": 0, "delay": 0}},
)
epi_envs.register(m, "my/Towns-v0", multi_discrete=True)
