"""Hepatitis C among people who inject drugs: susceptible, acute, chronic carrier, recovered.

The flows are those of the paper's section 4, with the factors of μ that its print drops. It says
months, but an acute phase of "two months" at rate 5 means years. Treatment is an addition.
"""

from epi_envs.declare import Expr, Model, Term

# fmt: off
Group = tuple[Expr, Expr, Expr, Expr]
TREAT = "treat {percent} of carriers a year"


class HepatitisC:
    """The disease and its prices, which are the same in every risk group."""

    def __init__(self, name: str, title: str):
        self.model = Model(
            name,
            title=title,
            reference="The SACR model of hepatitis C, Int. J. Curr. Res. Mod. Educ. 5(1), 2020",
            time_unit="year",
            health_unit="QALY",
            wtp=104_000,  # Vanness 2021
            wtp_source="cited",
            wtp_year=2019,
        )
        p = self.model.parameter
        self.b_a = p("b_acute", 0.3, "1", "published", "infection from a needle of an acute case",
                     high=1)
        self.b_c = p("b_chronic", 0.03, "1", "published", "infection from a carrier's needle",
                     high=1)
        self.delta_1 = p("delta_1", 5, "1/year", "published", "end of the acute phase")
        self.delta_2 = p("delta_2", 0.01, "1/year", "published", "clearance by carriers")
        self.chronic = p("chronic_share", 0.8, "share", "published", "acute cases that persist",
                         high=1)
        self.cure = p("cure_share", 0.95, "share", "cited", "courses that cure", high=1,
                      note="Dore 2016")
        self.immune = p("cured_immune_share", 0, "share", "assumed",
                        "cured people who become immune", high=1)
        self.programme = p("programme_price", 700, "$/year", "cited",
                           "price of a syringe programme a head", note="Teshale 2019", year=2016)
        self.course = p("treatment_price", 24_000, "$", "cited", "price of an antiviral course",
                        note="US list price", year=2019)
        self.care = p("care_cost", 3260, "$/year", "assumed", "cost of caring for a carrier",
                      note="$64,490 a lifetime (Razavi 2013), as a 30-year annuity at 3%",
                      year=2011)
        self.qalys = p("qaly_loss", 0.035, "QALY/year", "cited", "health lost by a carrier",
                       note="Saeed et al.")
        self.model.vary(self.programme, 463, 2000, "cited", "Killion 2023 to Teshale 2019")
        for uncertain in (self.course, self.care, self.qalys):
            self.model.vary(uncertain, by=0.5)

    def group(self, suffix: str, who: str, share: float) -> Group:
        """Section 3 starts with 0.3% acutely infected. The 10,000 people are assumed."""
        c = self.model.compartment
        return (
            c(f"S{suffix}", 9970 * share, f"{who}susceptible", role="susceptible"),
            c(f"A{suffix}", 30 * share, f"{who}acutely infected", role="infected"),
            c(f"C{suffix}", 0, f"{who}chronic carriers", role="infected"),
            c(f"R{suffix}", 0, f"{who}recovered"),
        )

    def infectiousness(self, group: Group) -> Expr:
        """(4.2), before it is multiplied by k and divided by N."""
        _, A, C, _ = group
        return self.b_a * A + self.b_c * C

    def course_and_costs(
        self, group: Group, size: Term, force: Expr, mu: Expr, reduction: Expr, treatment: Expr
    ) -> None:
        m, (S, A, C, R) = self.model, group
        m.flow(S, A, force)
        m.flow(A, C, self.chronic * self.delta_1)
        m.flow(A, R, (1 - self.chronic) * self.delta_1)
        m.flow(C, R, self.delta_2 + self.immune * self.cure * treatment)
        m.flow(C, S, (1 - self.immune) * self.cure * treatment)
        m.costs(
            intervention=self.programme * m.share(reduction) * m.markup(reduction) * size
            + self.course * treatment * m.markup(treatment) * C,
            illness=self.care * C,
            health=self.qalys * C,
        )
        years_left = 1 / (mu + self.delta_2 + m.discount)
        m.burden(illness=self.care * years_left * C, health=self.qalys * years_left * C)


disease = HepatitisC("hcv", "Hepatitis C needle sharing and treatment")
model = m = disease.model

S, A, C, R = everyone = disease.group("", "", share=1)
u1 = m.lever("sharing_reduction", "share", "fall in needle sharing",
             says="cut sharing by {percent}")
u2 = m.lever("treatment", "1/year", "courses of treatment a carrier", says=TREAT)
k = m.parameter("sharing_rate", 10, "1/year", "published", "rate of borrowing needles", note="k")
mu = m.parameter(
    "mu",
    0,
    "1/year",
    "assumed",
    "rate of leaving and joining the group",
    note="0 reproduces the paper's Figure 3",
)

N = m.define("N", m.starting(S, A, C, R))
force = m.define("force", k * (1 - u1) / N * disease.infectiousness(everyone))
disease.course_and_costs(everyone, N, force, mu, u1, u2)

# Everyone leaves at μ and μ·N enter S: each leaver is replaced by a susceptible.
for leavers in (A, C, R):
    m.flow(leavers, S, mu)
