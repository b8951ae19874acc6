format: 1
citation: >-
  Islam and Araz (2014), Evaluating the Effectiveness of Targeted Public Health Control Strategies
  for Chlamydia Transmission in Omaha, Nebraska
claims:
  held_prevalence:
    where: Table 2
    what: Surveyed prevalence, against ours after ten years of 35% screening, %
    published: "14.39"
    within: 0.01
    note: >-
      As printed, equations (3), (4) and (6) do not conserve people. We move θ_N·I_a and θ_N·I_s
      into R_n.
  screening_gain:
    where: Figure 2
    what: Fall in prevalence after two years of 85% screening against 35%, points
    published: "9"
    roughly: true
    reason: >-
      We reach {screening_gain_3:.1f} points after three years. The paper may mean a relative fall,
      where ours is {screening_gain_relative:.0f}% after two.
  steady_after_two:
    where: Figure 2
    what: Prevalence is steady after two years
    published: "yes"
    reason: >-
      At 85% screening ours keeps falling: {screened_2:.2f}% after two years, {screened_3:.2f}%
      after three and {screened_10:.2f}% after ten.
  least_effort:
    where: Table 3
    what: Prevalence after a year of screening every 20 years, with 50% condom use, %
    published: "1.75"
    reason: >-
      The table does not follow from the published rates. Even with no new infection at all,
      {no_transmission:.1f}% would still be infected after a year.
  table_3_cells:
    where: Table 3
    what: Cells within 10% of ours
    published: "50"
    reason: Ours are at least {table_3_ratio:.1f} times the published ones.
  condom_gain:
    where: Table 3
    what: Relative fall after a year of 90% condom use against 50%, with yearly screening, %
    published: "6.5"
    roughly: true
    reason: &efficacy >-
      The paper gives no condom efficacy. With our assumed 0.6, condoms matter far more here than
      there. With almost no screening, our relative fall is {condom_gain_unscreened:.0f}%.
  condom_points: {where: Section 3.2, what: The same in points, published: "0.06", reason: *efficacy}
  condom_points_3:
    where: Section 3.2
    what: The same after three years
    published: "0.004"
    reason: *efficacy
  screening_beats_condoms:
    where: Conclusions
    what: Yearly screening lowers prevalence more than 90% condom use does
    published: "yes"
    reason: This depends on the condom efficacy, which we assume.
  transmission_spread:
    where: Figure 3
    what: 10th to 90th percentile of prevalence at five years as transmission varies, points
    published: "4.7"
    roughly: true
    reason: >-
      A variance of 0.95 takes R0 from {r0_low:.2f} to {r0_high:.2f} between those percentiles, and
      so from extinction to a large epidemic. The paper drew 20 values, and we draw {draws:,.0f}.
  duration_spread:
    where: Figure 4
    what: The same as the duration of infection varies, points
    published: "17"
    roughly: true
    reason: >-
      The paper's 20 draws leave a percentile uncertain, and it does not give the screening rate.
      We take its current 35%.
  duration_matters_more:
    where: Section 3.3
    what: Duration is more influential than transmission
    published: "yes"
    reason: >-
      R0 rises with both, and the paper's own distributions vary transmission by 50% of its mean
      and duration by 19%.
  spreads_widen:
    where: Figures 3 and 4
    what: Both spreads are widest at the end
    published: "yes"
tables:
  # Years run, years between screenings, then prevalence in % at 50, 60, 70, 80 and 90% condom use.
  table_3:
    - [1, 20, 1.75, 1.72, 1.7, 1.67, 1.64]
    - [1, 10, 1.69, 1.66, 1.64, 1.61, 1.58]
    - [1, 5, 1.58, 1.55, 1.53, 1.5, 1.48]
    - [1, 2, 1.28, 1.26, 1.24, 1.22, 1.2]
    - [1, 1, 0.92, 0.9, 0.89, 0.87, 0.86]
    - [3, 20, 0.19, 0.17, 0.16, 0.15, 0.14]
    - [3, 10, 0.16, 0.15, 0.14, 0.13, 0.12]
    - [3, 5, 0.13, 0.12, 0.11, 0.1, 0.09]
    - [3, 2, 0.06, 0.05, 0.05, 0.05, 0.04]
    - [3, 1, 0.016, 0.015, 0.014, 0.013, 0.012]
