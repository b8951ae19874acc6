"""Who should be vaccinated first: the model of Bubar et al. 2021, Science 371:916, for the USA.

Run `python bubar.py FOLDER`. It holds the authors' tables as CSV: see docs/countries.md.
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import epi_envs
from epi_envs.declare import Model, maximum, minimum, where

folder = Path(sys.argv[1])
bands = pd.read_csv(folder / "ages_USA.csv", index_col=0)
m = Model("bubar", time_unit="day", health_unit="life-year", wtp=1)
age, p, c = m.strata("age", bands.index), m.parameter, m.compartment
N, u, ifr, yll = (age.of(bands[x]) for x in ("population", "susceptibility", "ifr", "yll"))
table = pd.read_csv(folder / "contacts_USA.csv", index_col=0)
radius = max(abs(np.linalg.eigvals(5 * table.mul(bands.susceptibility, axis=0))))
C = p("contacts", table / radius, "1/day", "published", "contacts at an R0 of 1", over=(age, age))
R0 = p("R0", 1.5, "1", "published")
pace = p("rollout_per_day", 0.002, "1/day", "published", "doses a head")
supply = p("supply_pct", 30, "%", "published", "people for whom there is a dose")
first = m.lever("first", "share", "1 puts a band among the first to be vaccinated", over=age)


def course(name, share):
    S = c(f"S{name}", 0.995 * share * N, role="susceptible")
    E, I = (c(x + name, 0.0025 * share * N, role="infected") for x in "EI")
    return S, E, I, c(f"R{name}", 0, over=age)


# Those who wait for a dose, and those who refuse one or have had it. The protected are in Rx.
(S, E, I, R), (Sx, Ex, Ix, Rx) = groups = course("", 0.7), course("x", 0.3)
D = c("D", 0, role="dead", over=age)
force = R0 * u * (C @ ((I + Ix) / (N - D)))
for susceptible, exposed, infectious, recovered in groups:
    m.flow(susceptible, exposed, force)
    m.flow(exposed, infectious, 1 / 3)
    m.flow(infectious, recovered, (1 - ifr) / 5)
    deaths = m.flow(infectious, D, ifr / 5)
    m.costs(illness=deaths.sum(), health=(yll * deaths).sum())  # a "cost" of 1 counts deaths

# The first bands share each day's doses. Once they cannot use them all, the others get the rest.
doses, rate = where(m.time < supply / 100 / pace, pace * N.sum(), 0), 0
for turn in (first, 1 - first):
    waiting = (turn * (S + E + R)).sum()
    given = minimum(doses, waiting)
    doses, rate = doses - given, rate + turn * given / maximum(waiting, 1)
for source, target, share in ((S, Rx, 0.9), (S, Sx, 0.1), (E, Ex, 1), (R, Rx, 1)):
    m.flow(source, target, share * rate)
m.scenario("default", steps=73, step_length=5, levers={"first": {"levels": [0, 1]}})
epi_envs.register(m, "my/Bubar-v0")

TARGETS = {"kids": (0, 2), "adults": (2, 5), "twentyplus": (2, 9), "elderly": (6, 9), "all": (0, 9)}
KEYS = {"infections": "infections", "deaths": "illness_cost", "yll": "health_loss"}
cells = pd.read_csv(folder / "stored_winners_USA.csv")
settings = cells.groupby(["R0", "rollout_per_day", "supply_pct"])
params = settings.size().index.to_frame().to_dict("list") | {"discount_rate": 0}
envs = gym.make_vec("my/Bubar-v0", settings.ngroups, multi_discrete=True)
for strategy, (low, high) in TARGETS.items():
    envs.reset(options={"params": params})
    action = np.tile([int(low <= band < high) for band in range(9)], (envs.num_envs, 1))
    infos = [envs.step(action)[4] for _ in range(envs.unwrapped.horizon)]
    totals = {name: sum(info[key] for info in infos) for name, key in KEYS.items()}
    cells[strategy] = [
        totals[x][i] for x, i in zip(cells.objective, settings.ngroup(), strict=True)
    ]
agreed = cells[list(TARGETS)].idxmin(axis=1) == cells.winner
print(f"The authors' winner wins here too in {agreed.sum():,} of {len(cells):,} cells.")
