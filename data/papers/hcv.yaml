format: 1
citation: The SACR model of hepatitis C, Int. J. Curr. Res. Mod. Educ. 5(1), 2020
claims:
  acute_months:
    where: Section 5
    what: Months of acute infection, if rates are per month as stated
    published: "2"
    roughly: true
    reason: >-
      The rate of 5 gives {acute_months_if_yearly:.1f} months only if it is per year. So every time
      that the paper gives in months is in years here.
  force_example:
    where: Section 5
    what: Force of infection at k = 10 and A = C = 0.03
    published: "0.909"
    reason: With A = 0.3 in place of the printed 0.03, we get {force_example_corrected:.3f}.
  force_peaks_sooner:
    where: Figure 2
    what: The force of infection peaks sooner as k rises from 5 to 25
    published: "yes"
  force_persists:
    where: Figure 2
    what: For every k, it has passed its peak but is not 0 at t = 120
    published: "yes"
    reason: At k = 5 it peaks at t = {slowest_force_peak:.0f}.
  carrier_peak:
    where: Figure 3
    what: Peak share of carriers at k = 10, %
    published: "70"
    roughly: true
    note: >-
      The printed equations drop factors of μ, which we restore. μ is not published: 0 reproduces
      Figure 3, while Figure 4 needs births.
  carrier_peak_time:
    where: Figure 3
    what: Time of that peak
    published: "20"
    roughly: true
    reason: >-
      The peak is flat, so its time is hard to read from a plot. At t = 20 carriers are
      {carriers_at_20:.1f}% already.
  recovered_pass_carriers:
    where: Figure 3
    what: Time at which the recovered pass the carriers
    published: "60"
    roughly: true
  carrier_peak_time_doubled:
    where: Figure 3
    what: Time of the carriers' peak at k = 20
    published: "12"
    roughly: true
    reason: >-
      This peak is flat too: {carrier_peak_doubled:.1f}% at its top, and {carriers_at_12:.1f}% at
      t = 12.
  second_wave:
    where: Figure 4
    what: With births, a second epidemic follows the first
    published: "yes"
    reason: >-
      With the published rates and any μ from 0.01 to 0.2, carriers stay infectious too long for
      susceptibles to build up again. Our plot also shows the faster clearance of Shkedy's teaching code (2019),
      which gives {teaching_waves:.0f} waves.
  second_wave_time:
    where: Figure 4
    what: Time at which the second epidemic is triggered
    published: "15"
    roughly: true
    uncheckable: The birth rate is not published.
  ever_infected:
    where: Table 1
    what: Share ever infected (325 of 421), against the endemic state of `default`, %
    published: "77.2"
    roughly: true
    note: R0 is {default_r0:.2f} there.
  table_1_people:
    where: Table 1
    what: People in the rows of duration
    published: "421"
    reason: The printed rows do not add up to the printed total.
  table_2_people:
    where: Table 2
    what: People in its rows
    published: "421"
    reason: One row alone has 878 people.
  acceleration:
    where: Table 2
    what: exp(−8.78)
    published: "1.54"
    reason: The text and the table contradict each other, and the hazard ratios fit neither.
  deviance:
    where: Section 6
    what: Deviance of the Weibull fit
    published: "419.38"
    needs: &survey the Belgian serosurvey, hcv_be_2006 of the R package serosv
    note: >-
      The printed survival and hazard formulas are garbled. We use π = 1 − exp(−Λ) and
      λ = π′/(1 − π).
  degrees_of_freedom: {where: Section 6, what: Its degrees of freedom, published: "419", needs: *survey}
  alpha: {where: Hens et al. 2012, what: Its α, published: "0.759", needs: *survey}
  beta: {where: Hens et al. 2012, what: Its β, published: "0.3807", needs: *survey}
  weibull_is_better:
    where: Section 6
    what: It has a lower AIC than a constant force of infection
    published: "yes"
    needs: *survey
  deviance_with_covariates:
    where: Section 6
    what: Deviance of the model with covariates
    published: "360.58"
    uncheckable: The survey's covariates are not public.
tables:
  # Positive and negative, for each duration of injecting.
  table_1: [[0, 7], [88, 49], [9, 0], [60, 17], [63, 11], [67, 7]]
  table_2: [[74], [148], [36], [878], [74], [47]]
