"""COVID-19 in Belgium from 1 March 2020: four ages, three closures, hospitals, a scarce vaccine.

Nobody changes their behaviour unless told to, immunity does not wane, and the vaccine blocks
infection or does nothing. Figures by age are means over each band. Contacts are made reciprocal.
"""

from math import pi

from epi_envs.declare import Model, cos, maximum, minimum, sin, where

model = m = Model(
    "covid-ages", title="COVID-19 by age", time_unit="day", health_unit="QALY", wtp=250_000
)
age = m.strata("age", ["0-19", "20-49", "50-69", "70+"])
p, c = m.parameter, m.compartment
UN, PREM, HAW = "UN World Population Prospects 2024", "Prem 2021", "DAEDALUS (Haw 2022)"
CMMID = "github.com/cmmid/covid-uk"

# fmt: off
N = p("people", [2_567_103, 4_412_658, 3_040_374, 1_707_547], "people", "cited", "population",
      over=age, positive=True, scales=True, note=UN)
sigma = p("susceptibility", [0.389, 0.818, 0.849, 0.740], "1", "cited", "susceptibility",
          over=age, note="Davies 2020")
h = p("admitted", [0.00022, 0.0297, 0.0990, 0.1730], "share", "cited", "infections admitted",
      over=age, high=1, note="Verity 2020")
f = p("fatality", [0.199, 0.0317, 0.125, 0.326], "share", "cited", "fatality in hospital",
      over=age, high=1, note="Verity 2020")
life = p("qalys_per_death", [21.2, 15.6, 9.34, 4.16], "QALY", "cited", "health lost in a death",
         over=age, note="Briggs 2021, discounted")
CONTACTS = {  # a row is a person's band, and a column that of their contacts
    "home": [[2.519, 2.535, 0.676, 0.296], [1.475, 2.731, 0.856, 0.311],
             [0.571, 1.242, 2.009, 0.391], [0.445, 0.804, 0.696, 1.683]],
    "school": [[6.785, 0.746, 0.119, 0.005], [0.434, 0.163, 0.023, 0],
               [0.101, 0.034, 0.017, 0], [0.008, 0, 0, 0]],
    "work": [[0.003, 0.194, 0.024, 0.007], [0.113, 3.042, 0.718, 0.079],
             [0.020, 1.041, 0.513, 0.022], [0.011, 0.205, 0.040, 0.011]],
    "other": [[2.872, 1.851, 0.567, 0.147], [1.077, 3.257, 1.279, 0.248],
              [0.479, 1.856, 2.093, 0.556], [0.220, 0.640, 0.990, 0.516]],
}
# fmt: on
seed = p("seeded_share", 1e-4, "share", "assumed", "people exposed, and infectious, at the start")
willing = p("willing_share", 0.85, "share", "assumed", "people who would be vaccinated", high=1)
S = c("S", (1 - 2 * seed) * N, "susceptible", role="susceptible")
U = c("U", 0, "vaccinated in vain", role="susceptible", over=age)
V = c("V", 0, "protected by the vaccine", over=age)
E = c("E", seed * N, "exposed", role="infected")
I = c("I", seed * N, "infectious", role="infected")
H = c("H", 0, "in hospital", role="infected", over=age)
R, D = c("R", 0, "recovered", over=age), c("D", 0, "dead", role="dead", over=age)
W = m.counter("W", willing * N, "willing and not yet vaccinated")
everyone = m.define("N", N.sum())

schools = m.lever("schools", "share", "closure of schools", says="close {percent} of schools")
work = m.lever("work", "share", "closure of workplaces", says="close {percent} of workplaces")
leisure = m.lever("leisure", "share", "closure of leisure", says="close {percent} of leisure")
SAYS = "offer {percent} of the doses to ages {stratum}"
shares = m.lever("doses", "share", "share of the doses", says=SAYS, over=age)

C = 0
CLOSED = (leisure, 0.5), (schools, 0.9), (work, 0.8), (leisure, 0.9)
for (place, table), (closure, most) in zip(CONTACTS.items(), CLOSED, strict=True):
    about = f"{place} contacts"
    usual = p(f"contacts_{place}", table, "1/day", "cited", about, over=(age, age), note=PREM)
    cut = p(f"cut_{place}", most, "share", "assumed", f"{about} that a closure ends", high=1)
    C = C + (1 - cut * closure) * usual

beta = p("transmission", 0.0556, "1", "fitted", "infection in a contact", note=f"R0 of {HAW}")
swing = p("seasonality", 0.15, "1", "assumed", "seasonal swing", high=1, external=True)
peak = p("season_peak_day", 320, "day", "assumed", "day of the highest transmission")
variant_day = p("variant_day", 330.5, "day", "assumed", "day on which a variant takes over")
advantage = p("variant_advantage", 0.5, "1", "assumed", "the variant's added transmission")
importation = p("importation", 1e-6, "1/day", "assumed", "infection from outside", external=True)
season = 1 + swing * cos(2 * pi * (m.time - peak) / 365)
q = m.define("q", beta * season * where(m.time >= variant_day, 1 + advantage, 1))
force = m.define("force", q * sigma * (m.define("C", C) @ (I / N)) + importation)
infection = m.flow(S, E, force) + m.flow(U, E, force)

latent = p("latent_days", 4, "day", "cited", "time exposed", positive=True, note=CMMID)
ill = p("infectious_days", 5, "day", "cited", "time infectious", positive=True, note=CMMID)
stay = p("hospital_days", 10, "day", "cited", "time in hospital", positive=True, note=CMMID)
severity = p("severity", 1, "1", "assumed", "factor on admissions")
beds = p("beds", 0.00106, "1", "cited", "spare hospital beds a head", note=HAW) * everyone
crowding = p("overload_fatality", 0.6, "1", "cited", "added fatality without a bed", note=HAW)
severe = m.define("severe", minimum(severity * h, 1))
overload = m.define("overload", maximum(H.sum() - beds, 0) / maximum(H.sum(), 1e-9))
dying = m.define("dying", f * (1 + crowding * overload))
m.flow(E, I, 1 / latent)
admission = m.flow(I, H, severe / ill)
m.flow(I, R, (1 - severe) / ill)
death = m.flow(H, D, dying / stay)
m.flow(H, R, (1 - dying) / stay)

vaccine_day = p("vaccine_day", 303, "day", "assumed", "day of the first doses")
supply = p("vaccine_supply", 0.004, "1/day", "assumed", "doses a head and day")
wait = p("uptake_days", 7, "day", "assumed", "time for the willing to come forward", positive=True)
efficacy = p("vaccine_efficacy", 0.9, "share", "assumed", "doses that protect", high=1)
made = where(m.time >= vaccine_day, supply * everyone, 0)
doses = m.flow(W, None, total=m.supply("d", made, shares, at_most=W / wait))
reached = m.define("reached", doses / maximum(W + (1 - willing) * N, 1e-9))
m.flow(S, V, efficacy * reached)
m.flow(S, U, (1 - efficacy) * reached)

school_cost = p("school_cost", 7.0, "$/day", "cited", "output lost to closed schools", note=HAW)
learning = p("learning_cost", 0, "$/day", "assumed", "lost learning", note=f"about 24 in {HAW}")
work_cost = p("work_cost", 21.6, "$/day", "cited", "output lost to closed workplaces", note=HAW)
leisure_cost = p("leisure_cost", 20, "$/day", "assumed", "output and company lost with leisure")
dose_price = p("dose_price", 40, "$", "assumed", "price of a dose")
bed_cost = p("hospital_cost", 350, "$/day", "assumed", "cost of a day in hospital", note="£270")
mild = p("qalys_per_infection", 0.002, "QALY", "assumed", "health lost in an infection")
grave = p("qalys_per_admission", 0.031, "QALY", "assumed", "health lost in a hospital stay")
for x, price in ((schools, school_cost + learning), (work, work_cost), (leisure, leisure_cost)):
    m.costs(intervention=price * x * (1 + m.cost_growth * x) / (1 + m.cost_growth) * everyone)
m.costs(intervention=dose_price * doses.sum(), illness=bed_cost * H.sum())
m.costs(health=(mild * infection + grave * admission + life * death).sum())
coming = severe * (E + I)  # the admissions still to come
m.burden(illness=bed_cost * stay * (coming + H).sum())
m.burden(health=(grave * coming + f * life * (coming + H)).sum())
for uncertain in (school_cost, work_cost, leisure_cost, dose_price, bed_cost, mild, grave):
    m.vary(uncertain, by=0.5)
m.vary(life, by=0.25)

m.report("cases", "reported infections", new=infection, among=N)
m.report("hospital", "people in hospital", present=H.sum(), capacity=beds)
m.report("vaccinated", "doses given", new=doses, among=N)
m.report("admissions", "hospital admissions", new=admission.sum(), observed=False)
m.report("deaths", "deaths", new=death.sum(), observed=False)
m.observe("season_cos", cos(2 * pi * m.time / 365), -1, 1)
m.observe("season_sin", sin(2 * pi * m.time / 365), -1, 1)
m.chart("In hospital", H, against={"spare beds": beds}, stacked=True)
m.chart("Deaths", D, stacked=True)
m.chart("Doses a day", doses, "doses", stacked=True)
