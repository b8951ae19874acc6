format: 1
citation: >-
  Niyonkuru and Mutuku, Cost-Effectiveness Analysis of Optimal Control Strategies for Malaria
  Transmission in Bubanza Province, Burundi
claims:
  r0:
    where: II.B
    what: R0 by the printed formula, at the disease-free N
    published: "{formula_r0:.5f}"
    note: >-
      This is the square-root form, and does not count κ as new infection. As published,
      {fatality:.0f}% of the infected die and mosquitoes live {mosquito_days:,.0f} days.
  r0_uncontrolled: &at_table_3
    where: II.B, Table 3
    what: R0 by that formula at N = 338,033
    published: "{formula_uncontrolled:.3f}"
    reason: The disease-free population is Λ_h/μ_h = {disease_free_people:,.0f}, not 338,033.
  r0_treated: {<<: *at_table_3, what: The same with u1 = 0.1904, published: "{formula_treated:.3f}"}
  r0_prevented: {<<: *at_table_3, what: The same with u2 = 0.265, published: "{formula_prevented:.5f}"}
  starting_people:
    where: Table 3
    what: N, against the printed starting population
    published: "338,033"
    reason: The printed start is not the province. The scenario `default` starts with all of it.
  mosquitoes:
    where: Table 3
    what: M, against Λ_v/μ_v
    published: "1,701,800"
    reason: The printed recruitment and death rates do not keep up the printed number.
  disease_free_stability:
    where: Theorem 1
    what: The disease-free state is stable at just those of four controls that have R0 < 1
    published: "yes"
  endemic_stability:
    where: Theorem 3
    what: A stable endemic state exists at just those that have R0 > 1
    published: "yes"
  printed_control:
    where: IV.B
    what: The printed u1* is the optimal treatment
    published: "yes"
    reason: >-
      The printed co-states and controls have errors of sign and index. The Hamiltonian gives
      u1* = I_h·(λ_Ih − λ_Rh)·exp(θt)/B1, and we derive the co-states from it too.
    note: >-
      Under the quadratic objective, Pontryagin's sweep reaches {sweep_objective:,.1f} and IPOPT
      {direct_objective:,.1f}.
  susceptible_price_higher:
    where: V.A
    what: A susceptible person's shadow price is above an infected one's
    published: "yes"
    reason: >-
      Here an infected person starts at ${infected_price:,.0f} and a susceptible one at
      ${susceptible_price:,.0f}. The paper's linear objective has no cost of illness, so doing
      nothing minimises it and every shadow price is 0. We add wtp times the life-years lost.
    note: >-
      Under that objective the sweep reaches ${linear_sweep:,.2f} a head and IPOPT
      ${linear_direct:,.2f}. Both drive the infection down to a tiny fraction of a person and then
      stop, which is why one more infection can have an enormous price.
  price_turns:
    where: V.A
    what: Day from which an infected person's shadow price falls
    published: "3"
    uncheckable: A shadow price depends on the horizon and the controls, and neither is given.
  treatment_averts:
    where: Table 4
    what: Treatment alone averts infections
    published: "yes"
    reason: >-
      It raises them from {infections_A:,.0f} to {infections_C:,.0f} in 100 days, because it keeps
      alive people whose immunity lasts two days.
  iar_B: &table_4
    where: Table 4
    what: Infection-averted ratio of B, prevention
    published: "1.58750613"
    uncheckable: >-
      No horizon is given. Ours are for 100 days, with each strategy optimised under the quadratic
      objective, and the linear cost a head.
  iar_C: {<<: *table_4, what: "Infection-averted ratio of C, treatment", published: "100.7392"}
  iar_D: {<<: *table_4, what: "Infection-averted ratio of D, both", published: "121.7351"}
  cost_B: {<<: *table_4, what: "Cost of B, $", published: "4.7613"}
  cost_C: {<<: *table_4, what: "Cost of C, $", published: "600.4357"}
  cost_D: {<<: *table_4, what: "Cost of D, $", published: "67.7985"}
  icer_B: &table_5
    where: Table 5
    what: ICER of B against A, from Table 4's own values
    published: "2.9923"
    reason: The printed ratios are not the quotients of the printed increments.
  icer_C: {<<: *table_5, what: ICER of C against B, published: "6.0169"}
  icer_D: {<<: *table_5, what: ICER of D against C, published: "-26.2891"}
  status_C: {where: Table 5, what: Status of C, published: dominated}
  icer_without_C:
    where: Table 6
    what: ICER of D once C is removed
    published: "-26.2891"
    reason: >-
      The paper keeps D's increments over C. Against B it is {icer_D_over_B:.4f}, which leaves B
      {status_B}, so ours is against A.
    note: The effect in these tables is a ratio, so this is no cost per health outcome.
  choice: {where: Table 6, what: The most cost-effective strategy, published: D}
  abstract_choice:
    where: Abstract
    what: The most cost-effective strategy
    published: B
    reason: The abstract recommends prevention, against the paper's own Table 6.
tables:
  # Strategy, infection-averted ratio, cost in $.
  table_4: [[A, 0, 0], [B, 1.58750613, 4.7613], [C, 100.7392, 600.4357], [D, 121.7351, 67.7985]]
