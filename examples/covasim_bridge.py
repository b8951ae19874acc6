"""The policies of covid-ages in Covasim, an agent-based model that they know nothing of.

python examples/covasim_bridge.py [POLICY [SEED [ENVIRONMENT]]]

Covasim gives the contact networks, who infects whom, and the course and outcome of each infection.
The closures, season, variant, vaccine, reporting and prices are those of covid-ages.
"""

import sys

import covasim as cv
import gymnasium as gym
import numpy as np

import epi_envs

AGENTS, BETA = 20_000, 0.022  # which gives about the scenario's R0
AGES, BOUNDS = ["0_19", "20_49", "50_69", "70plus"], [20, 50, 70]
# Each of Covasim's layers as a place of covid-ages, with the lever that closes it.
LAYERS = {
    "h": ("home", "leisure"),
    "s": ("school", "schools"),
    "w": ("work", "work"),
    "c": ("other", "leisure"),
}
REPORTED, REPORTING_NOISE = 0.3, 0.2
P = gym.make("epi/CovidAges-v0").unwrapped.params
PEOPLE_AN_AGENT = sum(P[f"people_{age}"] for age in AGES) / AGENTS


class Belgium:
    """One run of Covasim, a week at a time."""

    def __init__(self, seed, weeks):
        self.sim = cv.Sim(
            pop_type="hybrid",
            location="belgium",
            pop_size=AGENTS,
            pop_infected=round(2 * P["seeded_share"] * AGENTS),
            n_imports=P["importation"] * AGENTS,
            n_beds_hosp=P["beds"] * AGENTS,
            n_days=7 * weeks,
            beta=BETA,
            use_waning=False,
            rand_seed=seed,
            verbose=0,
        ).init()
        self.covid, self.day, self.money = self.sim.diseases.covid, 0, 0.0
        self.usual = dict(self.covid.pars.beta_layer)
        self.band = np.digitize(self.sim.people.age.raw, BOUNDS)
        # Drawn at the start, so that all policies meet the same people.
        people, self.reporting = np.random.default_rng(seed).spawn(2)
        willing = people.permutation(np.flatnonzero(people.random(AGENTS) < P["willing_share"]))
        self.queues = [willing[self.band[willing] == band] for band in range(len(AGES))]
        self.protects = people.random(AGENTS) < P["vaccine_efficacy"]
        self.doses, self.unreported = np.zeros(len(AGES)), None

    def week(self, levels):
        """Apply `levels` for seven days, and give the reports that then arrive."""
        first, doses_before = self.day, self.doses.copy()
        for layer, (place, lever) in LAYERS.items():
            still_open = 1 - P[f"cut_{place}"] * levels[lever]
            self.covid.pars.beta_layer[layer] = self.usual[layer] * still_open
        for self.day in range(first, first + 7):
            season = 1 + P["seasonality"] * np.cos(
                2 * np.pi * (self.day - P["season_peak_day"]) / 365
            )
            variant = 1 + P["variant_advantage"] * (self.day >= P["variant_day"])
            self.covid.pars.rel_beta = season * variant
            doses = self.vaccinate(levels) if self.day >= P["vaccine_day"] else 0
            self.sim.run_one_step()
            spent = P["dose_price"] * doses + P["hospital_cost"] * self.covid.severe.count()
            self.money += discounted(self.day) * (closure_cost(levels) + spent / AGENTS)
        self.day = first + 7

        infected = np.bincount(self.band[self.covid.ti_infected.raw >= first], minlength=len(AGES))
        noise = self.reporting.lognormal(-(REPORTING_NOISE**2) / 2, REPORTING_NOISE, len(AGES))
        found = self.reporting.binomial(
            np.rint(infected * PEOPLE_AN_AGENT).astype(int), REPORTED * noise
        )
        cases, self.unreported = self.unreported, found  # they come a week late
        return {
            "cases": cases,
            "hospital": self.covid.severe.count() * PEOPLE_AN_AGENT,
            "vaccinated": (self.doses - doses_before) * PEOPLE_AN_AGENT,
        }

    def vaccinate(self, levels):
        """Share out a day's doses, and say how many were taken."""
        shares = np.array([levels[f"doses_{age}"] for age in AGES])
        offered = P["vaccine_supply"] * AGENTS * shares / max(shares.sum(), 1)
        waiting = [len(queue) for queue in self.queues] - self.doses
        taken = np.minimum(offered, waiting / P["uptake_days"])
        self.doses += taken
        for queue, so_far in zip(self.queues, self.doses, strict=True):
            vaccinated = queue[: round(so_far)]
            self.covid.rel_sus.raw[vaccinated[self.protects[vaccinated]]] = 0
        return taken.sum()

    def outcome(self):
        """A head. Covasim settles an infection's course at once, so later deaths count too."""
        life = np.array([P[f"qalys_per_death_{age}"] for age in AGES])[self.band]
        covid = self.covid
        lost = (
            P["qalys_per_infection"] * np.nansum(discounted(covid.ti_infected.raw))
            + P["qalys_per_admission"] * np.nansum(discounted(covid.ti_severe.raw))
            + np.nansum(life * discounted(covid.ti_dead.raw))
        )
        return {
            "net_cost": float(self.money + P["wtp"] * lost / AGENTS),
            "money": float(self.money),
            "infected": float(np.isfinite(covid.ti_infected.raw).mean()),
            "dead": float(np.isfinite(covid.ti_dead.raw).mean()),
        }


def closure_cost(levels):
    """A head and day."""
    prices = {
        "schools": P["school_cost"] + P["learning_cost"],
        "work": P["work_cost"],
        "leisure": P["leisure_cost"],
    }
    growth = P["cost_growth"]
    return sum(
        price * levels[lever] * (1 + growth * levels[lever]) / (1 + growth)
        for lever, price in prices.items()
    )


def discounted(day):
    return np.exp(-P["discount_rate"] * (day + 0.5) / 365)


def play(controller, seed):
    controller.reset()
    belgium, reports = Belgium(seed, controller.horizon), None
    for _ in range(controller.horizon):
        reports = belgium.week(controller.decide(reports))
    return belgium.outcome()


if __name__ == "__main__":
    defaults = ["apg", "0", "covid-ages-uncertain"]
    policy, seed, env = sys.argv[1:] + defaults[len(sys.argv) - 1 :]
    print(play(epi_envs.Controller(env, policy), int(seed)))
