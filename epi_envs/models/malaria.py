"""Malaria in Bubanza, Burundi: people and mosquitoes, with treatment and prevention.

The flows are the paper's system (1), reading its "h S_v" as I_h·S_v. Importation and the season
are additions, and are 0 in the paper.
"""

from math import pi

from epi_envs.declare import Model, cos, log, maximum, sin, where

# fmt: off
model = m = Model(
    "malaria",
    title="Malaria treatment and prevention",
    reference="Niyonkuru and Mutuku, Cost-Effectiveness Analysis of Optimal Control Strategies for "
    "Malaria Transmission in Bubanza Province, Burundi",
    time_unit="day",
    health_unit="life-year",
    wtp=221,  # Burundi's GDP a head
)

c = m.compartment
S_h = c("S_h", 850, "susceptible people", role="susceptible", source="published")
I_h = c("I_h", 25, "infected people", role="infected", source="published")
R_h = c("R_h", 0, "immune people", source="published")
S_v = c("S_v", 600, "susceptible mosquitoes", role="susceptible", species="mosquito",
        source="published")
I_v = c("I_v", 560, "infected mosquitoes", role="infected", species="mosquito", source="published")
u1 = m.lever("treatment", "1/day", "added rate of cure",
             says="treat {percent} of the infected a day")
u2 = m.lever("prevention", "1/day", "added death rate of mosquitoes",
             says="run mosquito control at {reach} of its full scale")

# Table 3.
p = m.parameter
lambda_h = p("lambda_h", 19, "people/day", "published", "births", scales=True)
lambda_v = p("lambda_v", 727.26, "mosquitoes/day", "published", "mosquito recruitment", scales=True)
mu_h = p("mu_h", 5.57989e-5, "1/day", "published", "natural death of people")
mu_v = p("mu_v", 0.000710736, "1/day", "published", "natural death of mosquitoes")
beta_vh = p("beta_vh", 0.05024818, "1/day", "published", "transmission from mosquito to person")
beta_hv = p("beta_hv", 0.47460852, "1/day", "published", "transmission from person to mosquito")
a = p("a", 0.23608349, "1/day", "published", "recovery without treatment")
omega = p("omega", 0.53193937, "1/day", "published", "loss of immunity")
delta_h = p("delta_h", 0.27033533, "1/day", "published", "death from malaria")
kappa = p("kappa", 0.20910926, "1/day", "published", "births already infected",
          note="per infected person")
importation = p("importation", 0, "1/day", "assumed", "infection from outside", external=True)
seasonality = p("seasonality", 0, "1", "assumed", "amplitude of mosquito recruitment", high=1,
                external=True)

N = m.define("N", S_h + I_h + R_h)
M = m.define("M", S_v + I_v)
season = 2 * pi / 365 * m.time
per_person = 1 / maximum(N, 1e-9)  # a small stochastic population can die out

m.flow(None, S_h, lambda_h)
m.flow(S_h, I_h, beta_vh * I_v * per_person + importation)
m.flow(None, I_h, kappa * I_h)
m.flow(I_h, R_h, a + u1)
m.flow(R_h, S_h, omega)
m.flow(S_h, None, mu_h)
m.flow(I_h, None, mu_h + delta_h)
m.flow(R_h, None, mu_h)

m.flow(None, S_v, lambda_v * (1 + seasonality * cos(season)))
m.flow(S_v, I_v, beta_hv * I_h * per_person)
m.flow(S_v, None, mu_v + u2)
m.flow(I_v, None, mu_v + u2)

# Section IV.A gives the linear cost, and IV.B the quadratic objective.
B1 = p("B1", 3, "$", "assumed", "weight of treatment", note="published as 2.5 to 5")
B2 = p("B2", 6, "$", "published", "weight of prevention")
linear = p("linear_costs", 1, "switch", "published", "use of the paper's linear cost",
           note="0 charges the two prices instead", switch=True)
treatment_price = p("treatment_price", 2.5, "$", "assumed",
                    "price of testing and treating a person")
prevention_price = p("prevention_price", 6, "$/year", "assumed", "price of full prevention a head")
years_lost = p("years_per_death", 27, "life-year", "assumed", "discounted life lost in a death")
m.vary(B1, 2.5, 5, "published")
m.vary(B2, by=0.5)
m.vary(treatment_price, 0.34, 9.34, "cited", "that of a diagnosis, in 2009 dollars (White 2011)")
m.vary(prevention_price, 0.88, 12.85, "cited", "nets to spraying, in 2009 dollars (White 2011)")
m.vary(years_lost, by=0.25)

daily_loss = years_lost * delta_h
m.costs(
    intervention=where(
        linear > 0,
        B1 * u1 * (S_h + I_h) + B2 * u2 * M,
        treatment_price * u1 * m.markup(u1) * (S_h + I_h)
        + prevention_price / 365 * m.share(u2) * m.markup(u2) * N,
    ),
    health=daily_loss * I_h,
)
m.burden(health=daily_loss / (a + mu_h + delta_h + m.discount) * I_h)

# The Hamiltonian prints S_h, but its co-state equations show that S_v is meant.
m.reward(
    "quadratic",
    "the paper's optimal-control objective",
    per_time=-(I_h + M + B1 / 2 * u1**2 + B2 / 2 * u2**2),
)

m.observe("log_mosquitoes_per_person", log(M * per_person + 1e-9) / 5, -1, 1)
m.observe("season_cos", cos(season), -1, 1)
m.observe("season_sin", sin(season), -1, 1)
