"""COVID-19 in regions that commuters join: a closure in each, and one vaccine supply between them.

Only the people and the commuters are data. Every other number is assumed, and was chosen so that
acting by region pays. Immunity does not wane, and doses go to people whatever their history.
"""

import math
from collections.abc import Sequence

from epi_envs.declare import Model, floor, log, maximum, where

# fmt: off
BELGIUM = {
    "Antwerpen": 1_857_986, "Vlaams-Brabant": 1_146_175, "Brabant Wallon": 403_599,
    "Brussels": 1_208_542, "West-Vlaanderen": 1_195_796, "Oost-Vlaanderen": 1_515_064,
    "Hainaut": 1_344_241, "Liege": 1_106_992, "Limburg": 874_048, "Luxembourg": 284_638,
    "Namur": 494_325,
}
COMMUTERS = [  # a row is where they live, and a column where they go
    [    0, 42130,  2164,  43582,  6387, 23819,  2353, 2511, 15049,  673,  1480],
    [39091,     0,  9562, 140980,  3748, 15267,  3612, 2471, 13526,  441,  1548],
    [ 2167,  9683,     0,  50750,   558,  1060,  7469, 2509,   482,  427,  4979],
    [ 9056, 36318, 20872,      0,  1985,  5091,  6420, 3315,  1946, 1013,  3391],
    [11346,  7283,   988,  17671,     0, 31363,  6596, 1164,  2750,  306,   673],
    [52789, 33634,  2034,  67702, 28204,     0,  4047, 1995,  4210,  485,  1288],
    [ 5002, 12020, 34538,  63399,  7635,  6876,     0, 6449,  1464, 2876, 19418],
    [ 4042,  5741,  6847,  24288,  1528,  2098,  5446,    0,  4035, 7335, 14273],
    [24046, 21459,  1169,  13199,  2598,  4260,  1013, 4661,     0,  426,   617],
    [  678,   623,   757,   3060,   436,   418,  1004, 4892,   241,    0,  5204],
    [ 1777,  3049, 13428,  19614,   798,  1107, 21215, 7209,   608, 8008,     0],
]
# fmt: on
CENSUS = "Belgian census of 2011, scaled to 2019 as in github.com/twallema/pyIEEM"


def declared(
    name: str,
    regions: Sequence[str],
    people: Sequence[float],
    commuters: Sequence[Sequence[float]],
    outbreak: Sequence[str],
    note: str = "",
) -> Model:
    """The model for these `regions`, with an `outbreak` in some. `note` is the counts' source."""
    m = Model(name, title="COVID-19 by region", time_unit="day", health_unit="QALY", wtp=50_000,
              multi_discrete=True)  # fmt: skip
    region, count = m.strata("region", regions), len(regions)
    p, c = m.parameter, m.compartment

    N = p("people", people, "people", "cited", "population",
          over=region, positive=True, scales=True, note=note)  # fmt: skip
    T = p("commuters", commuters, "people", "cited", "commuters, from and to",
          over=(region, region), scales=True, note=note)  # fmt: skip

    # One number places the outbreak, so that a prior can draw it. Further ones move along with it.
    places = [list(regions).index(each) for each in outbreak]
    first = p("outbreak_region", places[0] + 1, "1", "assumed", "number of the outbreak's region",
              low=0.5, high=count + 0.5)  # fmt: skip
    behind = (region.of(range(count)) - floor(first - 0.5)) % count
    struck = sum(where(behind == (place - places[0]) % count, 1, 0) for place in places)
    struck = m.define("struck", struck, "1 where the outbreak starts, and else 0")
    seed = p("seeded_share", 0.001, "share", "assumed", "people exposed, and infectious, there")
    S = c("S", (1 - 2 * seed * struck) * N, "susceptible", role="susceptible")
    E = c("E", seed * struck * N, "exposed", role="infected")
    I = c("I", seed * struck * N, "infectious", role="infected")
    H = c("H", 0, "in hospital", role="infected", over=region)
    R = c("R", 0, "recovered or protected", over=region)
    D = c("D", 0, "dead", role="dead", over=region)

    u = m.lever("closure", "share", "closure", says="close {percent} of {stratum}", over=region)
    asks = "ask for {percent} of the doses that {stratum} can give"
    z = m.lever("doses", "share", "request for doses", says=asks, over=region, request=True)

    R0 = p("R0", 1.8, "1", "assumed", "basic reproduction number")
    latent = p("latent_days", 4, "day", "assumed", "time exposed", positive=True)
    ill = p("infectious_days", 5, "day", "assumed", "time infectious", positive=True)
    away = p("away_share", 0.4, "share", "assumed", "a commuter's contacts made away", high=1)
    cut = p("closure_effect", 0.8, "share", "assumed", "contacts that a closure ends", high=1)
    outside = p("importation", 0, "1/day", "assumed", "infection from outside", external=True)
    # People meet where they spend the day, and under the closure of that place.
    everywhere = region.of([1] * count)
    home = m.define("home", 1 - away * (T @ everywhere) / N)
    crowd = m.define("crowd", home * N + away * (T.T @ everywhere))
    met = m.define("met", (home * I + away * (T.T @ (I / N))) / maximum(crowd, 1e-9))
    risk = m.define("risk", R0 / ill * (1 - cut * u) * met)
    infection = m.flow(S, E, m.define("force", home * risk + away * (T @ risk) / N + outside))

    admitted = p("admitted", 0.04, "share", "assumed", "infections admitted", high=1)
    stay = p("hospital_days", 10, "day", "assumed", "time in hospital", positive=True)
    fatality = p("fatality", 0.18, "share", "assumed", "fatality in hospital", high=1)
    beds = p("beds", 0.001, "1", "assumed", "spare hospital beds a head") * N
    crowding = p("overload_fatality", 0.6, "1", "assumed", "added fatality without a bed")
    overload = m.define("overload", maximum(H - beds, 0) / maximum(H, 1e-9))
    dying = m.define("dying", fatality * (1 + crowding * overload))
    m.flow(E, I, 1 / latent)
    admission = m.flow(I, H, admitted / ill)
    m.flow(I, R, (1 - admitted) / ill)
    death = m.flow(H, D, dying / stay)
    m.flow(H, R, (1 - dying) / stay)

    vaccine_day = p("vaccine_day", 56, "day", "assumed", "day of the first doses")
    pace = p("vaccine_pace", 0.015, "1/day", "assumed", "most doses a head and day in a region")
    supply = p("vaccine_supply", 0.005, "1/day", "assumed", "doses a head and day in all") * N.sum()
    efficacy = p("vaccine_efficacy", 0.9, "share", "assumed", "doses that protect", high=1)
    asked = pace * z * N
    granted = m.define("granted", supply / maximum(maximum(asked.sum(), supply), 1e-9))
    doses = m.define("d", where(m.time >= vaccine_day, 1, 0) * (granted * asked))
    m.flow(S, R, efficacy * doses / N)

    price = p("closure_cost", 40, "$/day", "assumed", "output a head lost to a full closure")
    dose_price = p("dose_price", 40, "$", "assumed", "price of a dose")
    bed_cost = p("hospital_cost", 350, "$/day", "assumed", "cost of a day in hospital")
    life = p("qalys_per_death", 8, "QALY", "assumed", "health lost in a death")
    closing = price * u * (1 + m.cost_growth * u) / (1 + m.cost_growth) * N
    m.costs(intervention=closing + dose_price * doses, illness=bed_cost * H, health=life * death)
    patients = admitted * (E + I) + H  # now, and still to come
    m.burden(illness=bed_cost * stay * patients, health=fatality * life * patients)
    for uncertain in (price, dose_price, bed_cost):
        m.vary(uncertain, by=0.5)
    m.vary(life, by=0.25)

    m.report("cases", "reported infections", new=infection, among=N)
    m.report("hospital", "people in hospital", present=H, among=N, capacity=beds)
    m.report("vaccinated", "doses given", new=doses, among=N)
    m.report("admissions", "hospital admissions", new=admission, observed=False)
    m.report("deaths", "deaths", new=death, observed=False)
    # The state is observed as shares of the whole country, which look different in every region.
    m.observe("susceptible", S / N)
    exposure = home * met + away * (T @ met) / N
    for about, share in (("log_prevalence", (E + I) / N), ("log_exposure", exposure)):
        m.observe(about, 1 + 2 * log(share + 1e-9) / math.log(1e9), -1, 1)
    m.chart("Infected", 100 * (E + I + H) / N, "% of people")
    m.chart("Hospital load", 100 * H / maximum(beds, 1e-9), "% of beds", against={"the beds": 100})
    m.chart("Doses a day", 1000 * doses / N, "per 1,000")
    m.chart("Deaths so far", 1e5 * D / N, "per 100,000")

    exact = {"reporting": 1, "noise": 0, "delay": 0}
    m.scenario(
        "default",
        description=f"An outbreak in {' and '.join(outbreak)}. Weekly decisions for 36 weeks.",
        steps=36,
        step_length=7,
        substeps=2,
        reward_scale=100,
        params={"discount_rate": 0},
        levers={"closure": [0, 0.25, 0.5, 0.75, 1], "doses": [0, 0.5, 1]},
        priors={
            "R0": {"distribution": "lognormal", "spread": 0.15, "note": "from about 1.3 to 2.4"},
            "admitted": {"distribution": "lognormal", "spread": 0.4, "note": "half to twice"},
            "vaccine_day": {"distribution": "uniform", "spread": 28, "note": "days 28 to 84"},
            "outbreak_region": {"distribution": "uniform", "spread": count, "note": "any region"},
        },
        surveillance={"reporting": 0.3, "noise": 0.2, "delay": 1, "window": 3},
        reports={"hospital": exact, "vaccinated": exact | {"window": 1}},
    )
    return m


model = declared("covid-regions", [*BELGIUM], [*BELGIUM.values()], COMMUTERS, ["Limburg"], CENSUS)
