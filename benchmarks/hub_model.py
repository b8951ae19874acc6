"""The small models with which forecasts.py replays the forecast hubs. All values are assumed."""

from math import pi

from epi_envs.declare import Model, cos


def declared(name: str, latent: float, infectious: float, admitted: float, swing: float) -> Model:
    """SEIRS in days, with a season, a wait for admission and a stay in hospital."""
    m = Model(name, time_unit="day", health_unit="QALY", wtp=50_000)
    S = m.compartment("S", 9_999_000, "susceptible", role="susceptible")
    E = m.compartment("E", 0, "exposed", role="infected")
    I = m.compartment("I", 1_000, "infectious", role="infected")
    A, H = m.compartment("A", 0, "soon to be admitted"), m.compartment("H", 0, "in hospital")
    R, D = m.compartment("R", 0, "immune"), m.compartment("D", 0, "dead", role="dead")
    distancing = m.lever("distancing", "share", "fall in contacts")
    beta = m.parameter("beta", 1.3 / infectious, "1/day", "assumed", "transmission")
    severe = m.parameter("severe", admitted, "share", "assumed", "infections admitted", high=1)
    fatal = m.parameter("fatal", 0.12, "share", "assumed", "deaths among those admitted", high=1)
    swing = m.parameter("swing", swing, "1", "assumed", "seasonal swing", high=1, external=True)

    season = 1 + swing * cos(2 * pi * m.time / 365.25)
    infection = m.flow(S, E, beta * season * (1 - distancing) * I / (S + E + I + A + H + R))
    onset = m.flow(E, I, 1 / latent)
    m.flow(I, A, severe / infectious)
    m.flow(I, R, (1 - severe) / infectious)
    admission = m.flow(A, H, 1 / 2)
    death = m.flow(H, D, fatal / 14)
    m.flow(H, R, (1 - fatal) / 14)
    m.flow(R, S, 1 / 180)
    m.costs(intervention=distancing * (S + R), health=0.01 * infection)

    m.report("cases", new=onset)
    m.report("admissions", new=admission, observed=False)
    m.report("deaths", new=death, observed=False)
    m.scenario(
        "default",
        start_date="2019-01-01",  # so transmission peaks at the turn of the year
        steps=52,
        step_length=7,
        levers={"distancing": [0, 0.2, 0.4]},
        priors={name: {"distribution": "lognormal", "spread": 0.7} for name in ("severe", "fatal")},
        surveillance={"reporting": 0.4, "delay": 0},
    )
    return m


COVID = declared("hub-covid", latent=3, infectious=4, admitted=0.01, swing=0.15)
FLU = declared("hub-flu", latent=1.5, infectious=3, admitted=0.004, swing=0.5)
