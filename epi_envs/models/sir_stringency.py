"""COVID-19 in India: an SIR model whose transmission falls with lockdown stringency.

Equation numbers are the paper's. Its rates are curve fits to cumulative cases and vaccinations,
not clinical rates, so its dollars and deaths are no estimate for India.
"""

from epi_envs.declare import Expr, Model, Term, exp, maximum, polynomial, where

# fmt: off
model = m = Model(
    "sir-stringency",
    title="COVID-19 lockdown stringency",
    reference="Jain and Uddin, SIR-RL: Reinforcement Learning for Optimized Policy Control during "
    "Epidemiological Outbreaks",
    time_unit="day",
    health_unit="life-year",
    wtp=6771,  # three times GDP a head
)

# India on 1 May 2021.
S = m.compartment("S", 1_370_710_796, "susceptible", role="susceptible", source="published")
I = m.compartment("I", 19_164_969, "infected", role="infected", source="published")
R = m.compartment("R", 27_297_355, "removed", source="published")
s = m.lever("stringency", "index", "Oxford stringency index", says="set stringency to {level}")

p, INF = m.parameter, float("inf")
beta = p("beta", 0.03925422815833437, "1/day", "published", "transmission with no restrictions")
gamma = p("gamma", 0.022659519392619114, "1/day", "published", "rate of recovery", positive=True)
weight = p("stringency_weight", -1.7905485677020872e-7, "1/day", "published",
           "change in transmission for each point of stringency", low=-INF)

N = m.define("N", m.starting(S, I, R))
transmission = m.define("beta_s", maximum(beta + weight * s, 0))  # (15)
infection = m.flow(S, I, transmission / N * I)  # (12), (13)
m.flow(I, R, gamma)  # (14)
R_eff = m.define("R_eff", transmission / gamma * S / N)  # (6)

# GDP against its trend of 100, by the quartic (18). The data behind it span s = 28.7 to 81.94.
QUARTIC = (1.23142928e02, -1.71334921, 4.47470261e-02, -4.93161348e-04, 1.86904950e-06)
quartic = [
    p(f"gdp_{k}", value, "GDP index", "published", f"coefficient of stringency^{k} in GDP",
      low=-INF)
    for k, value in enumerate(QUARTIC)
]
free = p("free_stringency", 28.7, "index", "assumed", "stringency that costs nothing",
         note="the lowest in the GDP data", high=100)
hold = p("hold_gdp", 0, "switch", "published", "holding GDP level where stringency is free",
         note="0 extrapolates the quartic below free_stringency", switch=True)


def gdp(name: str, stringency: Term) -> Expr:
    return m.define(
        name, polynomial(where(hold > 0, maximum(stringency, free), stringency), quartic)
    )


GDP, GDP_free = gdp("GDP", s), gdp("GDP_free", free)
GDP_open, GDP_shut = gdp("GDP_open", 0), gdp("GDP_shut", 100)
G = m.define("G", (GDP - GDP_shut) / maximum(GDP_open - GDP_shut, 1e-9))

income = p("gdp_per_head", 2257, "$/year", "cited", "GDP a head", note="World Bank, India",
           year=2021)
fatality = p("fatality", 0.0046, "1", "cited", "deaths per infection", high=1,
             note="Purkayastha 2021")
years_lost = p("years_per_death", 16, "life-year", "cited", "life lost in a death",
               note="Pifarré i Arolas 2021")
m.vary(income, by=0.2)
m.vary(fatality, 0.0013, 0.0068, "cited", "reported deaths only, to Meyerowitz-Katz 2020's pooled")
m.vary(years_lost, by=0.25)
m.costs(
    intervention=(GDP_free - GDP) / 100 * income / 365 * N,
    health=fatality * years_lost * infection,
)

# Without a vaccine, the epidemic runs on after the horizon at the stringency that costs nothing.
vaccine = p("vaccine_at_horizon", 1, "switch", "assumed",
            "a vaccine that ends the epidemic at the horizon",
            note="0 charges the infections still to come", switch=True)
R_free = m.define("R_free", maximum(beta + weight * free, 0) / gamma)
z = S / N
for _ in range(24):  # Newton's method on the final-size equation, which converges from above
    escaping = S / N * exp(-R_free * (z + I / N))
    z = z - (z - S / N + escaping) / maximum(1 - R_free * escaping, 1e-9)
z = m.define(
    "z",
    where(I > 0, maximum(z, 0), 0),
    described_as="the root of z = S/N · (1 − exp(−R_free · (z + I/N)))",
)
m.burden(health=where(vaccine > 0, 0, fatality * years_lost * z * N))

# The paper compares rewards without stating them. These two are in its authors' code.
penalty = p("reff_penalty", 4, "reward", "cited", "gdp-reff: penalty for each unit of R_eff")
m.reward("gdp-reff", "scaled GDP less a penalty on R_eff", at_step_end=G - penalty * R_eff)

high_reff = p("reff_high", 1.5, "1", "cited", "thresholds: R_eff above which GDP earns nothing")
low_reff = p("reff_low", 1.25, "1", "cited", "thresholds: R_eff below which GDP earns most")
high_penalty = p("reff_high_penalty", 20, "reward", "cited", "thresholds: for each unit of R_eff")
middle_weight = p("gdp_weight_middle", 100, "reward", "cited", "thresholds: on G at middling R_eff")
low_weight = p("gdp_weight_low", 200, "reward", "cited", "thresholds: on G at low R_eff")
capacity = p("hospital_capacity", 0.003, "1", "cited", "thresholds: infected share that overloads")
overload = p("overload_penalty", 2000, "reward", "cited", "thresholds: at or above capacity")
relief = p("capacity_bonus", 50, "reward", "cited", "thresholds: below capacity")
friction = p("move_penalty", 8, "reward", "cited", "thresholds: for each point that s moves")
economy = where(R_eff >= low_reff, middle_weight, low_weight) * G
m.reward(
    "thresholds",
    "GDP weighted by bands of R_eff, with penalties for overload and for change",
    at_step_end=where(R_eff > high_reff, -high_penalty * R_eff, economy)
    + where(I / N >= capacity, -overload, relief)
    - friction * abs(m.change(s)),
)

m.observe("R_eff", R_eff, 0, 10, signal=True)
m.observe("GDP", G)
