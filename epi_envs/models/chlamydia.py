"""Chlamydia among young adults in North Omaha, with screening and condom promotion.

The flows are the paper's equations (1) to (7). As printed, (3), (4) and (6) do not conserve
people: natural recovery must take θ_N·I_a and θ_N·I_s into R_n.
"""

from epi_envs.declare import Model

# fmt: off
model = m = Model(
    "chlamydia",
    title="Chlamydia screening and condom use",
    reference="Islam and Araz (2014), Evaluating the Effectiveness of Targeted Public Health "
    "Control Strategies for Chlamydia Transmission in Omaha, Nebraska",
    time_unit="year",
    health_unit="QALY",
    wtp=104_000,  # Vanness 2021
    wtp_source="cited",
    wtp_year=2019,
)

# 8,000 people, of whom the survey found 14.39% infected. The even split is assumed.
c = m.compartment
S = c("S", 6848.8, "susceptible", role="susceptible", source="published")
E = c("E", 0, "exposed", role="infected")
I_a = c("I_a", 575.6, "infectious without symptoms", role="infected")
I_s = c("I_s", 575.6, "infectious with symptoms", role="infected")
T = c("T", 0, "on treatment", role="infected")
R_n = c("R_n", 0, "recovered naturally")
R_t = c("R_t", 0, "recovered by treatment")
screening = m.lever("screening", "1/year", "screenings a person",
                    says="screen {percent} of people a year")
condom_use = m.lever("condom_use", "share", "share of contacts with a condom",
                     says="bring condom use to {percent}")

# Table 2. Where it gives a range of days, this is the midpoint.
p = m.parameter
transmission = p("transmission", 1.95, "1/year", "published", "transmission from the untreated",
                 note="λ")
transmission_treated = p("transmission_treated", 1.46, "1/year", "published",
                         "transmission during treatment", note="λ_T")
gamma_a = p("gamma_a", 0.027, "1/year", "published", "seeking treatment without symptoms")
gamma_s = p("gamma_s", 0.064, "1/year", "published", "seeking treatment with symptoms")
incubation = p("incubation_days", 14, "day", "published", "time exposed", positive=True, note="1/ξ")
duration = p("infection_days", 300, "day", "published", "length of an untreated infection",
             positive=True, note="1/θ_N")
treated = p("treatment_days", 7, "day", "published", "time on treatment", positive=True,
            note="1/θ_T")
immune_n = p("natural_immunity_days", 45, "day", "published", "length of natural immunity",
             positive=True, note="1/η_N")
immune_t = p("treated_immunity_days", 21, "day", "published", "length of immunity after treatment",
             positive=True, note="1/η_T")
usual_use = p("usual_condom_use", 0.5, "share", "published", "usual condom use", high=1)
symptomatic = p("symptomatic_share", 0.5, "share", "assumed", "infections with symptoms", high=1)
efficacy = p("condom_efficacy", 0.6, "share", "assumed", "protection by a condom", high=1)
importation = p("importation", 0, "1/year", "assumed", "infection from outside", external=True)

# Nobody enters or leaves, so N keeps its starting value.
N = m.define("N", m.starting(S, E, I_a, I_s, T, R_n, R_t))
contact = m.define("m", (1 - efficacy * condom_use) / (1 - efficacy * usual_use))

infection = m.flow(
    S, E, contact / N * (transmission * (I_a + I_s) + transmission_treated * T) + importation
)
m.flow(E, I_a, (1 - symptomatic) * 365 / incubation)
m.flow(E, I_s, symptomatic * 365 / incubation)
m.flow(I_a, T, gamma_a + screening)
m.flow(I_s, T, gamma_s + screening)
m.flow(I_a, R_n, 365 / duration)
m.flow(I_s, R_n, 365 / duration)
m.flow(T, R_t, 365 / treated)
m.flow(R_n, S, 365 / immune_n)
m.flow(R_t, S, 365 / immune_t)

# The paper has no costs. Those of an infection are the means of the two sexes.
screening_price = p("screening_price", 55, "$", "cited", "price of a screening",
                    note="Owusu-Edusei 2015", year=2013)
condom_price = p("condom_price", 12, "$/year", "assumed", "price of condom promotion a head")
illness = p("cost_per_infection", 154, "$", "cited", "lifetime cost of an infection",
            note="with treatment (Kumar 2021)", year=2019)
qalys = p("qalys_per_infection", 0.024, "QALY", "cited", "health lost in an infection",
          note="Li 2023")
m.vary(screening_price, by=0.5, source="cited", note="Owusu-Edusei 2015")
m.vary(condom_price, by=0.5)
m.vary(illness, 79.5, 272.5, "cited", "means of the sexes' 95% intervals (Kumar 2021)")
m.vary(qalys, 0.0065, 0.0586, "cited", "means of the sexes' 95% intervals (Li 2023)")
m.costs(
    intervention=screening_price * screening * m.markup(screening) * N
    + condom_price * m.share(condom_use) * m.markup(condom_use) * N,
    illness=illness * infection,
    health=qalys * infection,
)
