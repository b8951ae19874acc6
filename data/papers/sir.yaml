format: 1
citation: >-
  Jain and Uddin, SIR-RL: Reinforcement Learning for Optimized Policy Control during
  Epidemiological Outbreaks
claims:
  # Nelder-Mead stops within a tolerance, so its last digits depend on the integrator.
  beta:
    where: (8)
    what: β, fitted to India from May 2021 to December 2022
    published: "0.03925422815833437"
    within: 1.0e-4
    needs: &cases India's cases, vaccinations and stringency, from Our World in Data
    note: >-
      The paper's I is cumulative cases and its R is people fully vaccinated. Its rates, and those
      of `default`, are curve fits to these and not clinical rates, so the dollars and deaths of
      this environment are no estimate for India.
  gamma: {where: (9), what: γ, published: "0.022659519392619114", within: 1.0e-4, needs: *cases}
  r0: {where: (10), what: R0, published: "1.7323504297765755", within: 1.0e-9}
  loss:
    where: (11)
    what: Loss of that fit, people
    published: "99,920,319.379"
    within: 1.0e-6
    needs: *cases
    note: Equations (7) and (11) drop two absolute-value signs, which we restore.
  weight:
    where: (16)
    what: Weight of stringency, fitted alone
    published: "-1.7905485677020872e-7"
    within: 1.0e-4
    needs: *cases
    reason: The paper minimises a loss that is not its model's, as the next two rows show.
    note: >-
      With the published weight, full lockdown lowers β by {lockdown_cut:.3f}%, and the best
      stringency to hold is {best_stringency:.0f}.
  loss_with_weight:
    where: After (16)
    what: Loss with the published weight
    published: "99,898,867.667"
    within: 1.0e-6
    needs: *cases
    reason: The published loss arises only by integrating from day 0 again with each day's β.
  loss_restarted:
    where: After (16)
    what: The same, integrating from day 0 again for each day
    published: "99,898,867.667"
    within: 1.0e-6
    needs: *cases
    note: This is how the paper computes it. Such a curve is no solution of its equations.
  joint_loss:
    where: After (16)
    what: Lowest loss of the model with stringency
    published: "99,898,867.667"
    within: 1.0e-6
    needs: *cases
    reason: >-
      We fit β, γ and the weight together, and get {joint_beta:.5g}, {joint_gamma:.4g} and
      {joint_weight:.5g}. That has {joint_infections:,.0f} M infections under each day's
      recorded stringency, where the data have {new_cases:.1f} M new cases and {vaccinated:,.0f} M vaccinated.
    note: >-
      The paper fits the weight alone. Fitting all three together cuts the loss by over a third, and
      gives the scenario `default`.
  lowest_stringency: {where: Actions, what: Lowest stringency on record, published: "28.7", needs: *cases}
  highest_stringency: {where: Actions, what: Highest stringency on record, published: "81.94", needs: *cases}
  largest_move: {where: Actions, what: Largest daily move, published: "13.42", needs: *cases}
  smallest_move:
    where: Actions
    what: Smallest daily move
    published: "0.26488"
    needs: *cases
    reason: The printed figure is not a smallest move. The mean move is {mean_move:.5f}.
  gdp_4: &coefficient
    where: (18)
    what: GDP, coefficient of s⁴
    published: "1.86904950e-6"
    within: 1.0e-4
    needs: &gdp India's monthly normalised GDP from the OECD, as well as its outbreak
    reason: The OECD revises the whole series with each release. The paper's is of November 2023.
  gdp_3: {<<: *coefficient, what: "GDP, coefficient of s³", published: "-4.93161348e-4"}
  gdp_2: {<<: *coefficient, what: "GDP, coefficient of s²", published: "4.47470261e-2"}
  gdp_1: {<<: *coefficient, what: "GDP, coefficient of s", published: "-1.71334921"}
  gdp_0:
    <<: *coefficient
    what: GDP, constant
    published: "123.142928"
    note: >-
      The quartic fits the 20 first-of-month points from May 2021 to December 2022, though the text
      names another window. Outside s = 28.7 to 81.94 it extrapolates, to {gdp_open:.0f} at 0 and
      {gdp_shut:.1f} at 100.
  gdp_falls:
    where: Before (18)
    what: India's GDP and stringency are negatively correlated
    published: "yes"
    needs: *gdp
  peak_r_eff:
    where: Methodology
    what: R_eff at the peak of infections
    published: "1.00"
    note: With stringency held at 73.61, {peak:.1f} M are infected on day {peak_day:.0f}.
  final_susceptible:
    where: Methodology
    what: Share still susceptible in the long run, %
    published: "0"
    reason: An SIR epidemic ends for want of the infected, before it runs out of the susceptible.
  agent:
    where: Discussion
    what: The trained agent balances health and the economy
    published: "yes"
    uncheckable: >-
      The paper's Results section is empty, and it states no reward. `gdp-reff` and `thresholds`
      are those of its authors' code.
