"""Hepatitis C in a low-risk and a high-risk group, where the decision is whom to target.

The paper describes this model ("A Heterogeneous Population") without values. The share and the
sharing rates come from a two-hazard fit to its survey.
"""

from epi_envs.declare import maximum, total
from epi_envs.models.hcv import TREAT, HepatitisC

# fmt: off
disease = HepatitisC("hcv-two-groups", "Hepatitis C in two risk groups")
model = m = disease.model
p = m.parameter

RISKS = ("low", "high")
SHARES = {"low": 0.37, "high": 0.63}
SHARING_RATES = {"low": 3.5, "high": 86}

group = {g: disease.group(f"_{g}", f"{g}-risk ", SHARES[g]) for g in RISKS}
u1 = {
    g: m.lever(
        f"sharing_reduction_{g}",
        "share",
        f"fall in {g}-risk sharing",
        says=f"cut {g}-risk sharing by {{percent}}",
    )
    for g in RISKS
}
u2 = m.lever("treatment", "1/year", "courses of treatment a carrier, in both groups", says=TREAT)

k = {
    g: p(f"sharing_rate_{g}", SHARING_RATES[g], "1/year", "fitted", f"needles borrowed at {g} risk")
    for g in RISKS
}
mu = {g: p(f"mu_{g}", 0, "1/year", "assumed", f"exit from the {g}-risk group") for g in RISKS}
V = p("low_risk_share", SHARES["low"], "share", "fitted", "entrants who are at low risk", high=1,
      note="V")
assortativity = p("assortativity", 0, "share", "assumed", "needles kept within a group",
                  note="0 is proportionate mixing", high=1)

N = {g: m.define(f"N_{g}", total(group[g])) for g in RISKS}
sharing = {g: m.define(f"k_{g}", k[g] * (1 - u1[g])) for g in RISKS}

# A needle from the common pool comes from each group in proportion to how much it shares.
# The floors keep an empty group, or an end to all sharing, from dividing by zero.
pooled = m.define(
    "pooled",
    total(sharing[g] * disease.infectiousness(group[g]) for g in RISKS)
    / maximum(total(sharing[g] * N[g] for g in RISKS), 1e-12),
)
for g in RISKS:
    within = disease.infectiousness(group[g]) / maximum(N[g], 1e-12)
    risk = assortativity * within + (1 - assortativity) * pooled
    force = m.define(f"force_{g}", sharing[g] * risk)
    disease.course_and_costs(group[g], N[g], force, mu[g], u1[g], u2)

# Each leaver is replaced by a susceptible, who is low-risk with the chance V and stays so.
for g in RISKS:
    for leavers in group[g]:
        for entrants, chance in ((group["low"][0], V), (group["high"][0], 1 - V)):
            if leavers is not entrants:
                m.flow(leavers, entrants, chance * mu[g])
