format: 1
extends: paper
description: >-
  The paper's equations with plausible rates, a rainy season and imported cases. Weekly decisions
  for three years.
steps: 156
step_length: 7
reward: net-cost
reward_scale: 1
params:
  beta_vh: {value: 0.0018, source: cited, note: "0.022 a bite (Chitnis 2008) × 0.307 bites a day × 0.267 surviving incubation (Imperial College model)"}
  beta_hv: {value: 0.147, source: cited, note: "0.48 a bite (Chitnis 2008, high transmission) × 0.307 bites a day (Imperial College model)"}
  a: {value: 0.0035, source: cited, note: Chitnis 2008}
  omega: {value: 0.0027, source: cited, note: "Chitnis 2008, low transmission"}
  delta_h: {value: 8.8e-6, source: cited, note: a fatality of 0.25% (WHO World Malaria Report 2022)}
  kappa: 0
  mu_v: {value: 0.132, source: cited, note: Anopheles gambiae in the Imperial College model}
  lambda_v: {value: 224637.6, note: "keeps up the paper's 1,701,800 mosquitoes"}
  seasonality: 0.6
  importation: 2.0e-5
  linear_costs: 0
  initial_S_h: {value: 152400, note: "the paper's 338,033 people, near the endemic state"}
  initial_I_h: 81100
  initial_R_h: 104533
  initial_S_v: 2138000
  initial_I_v: 560000
levers:
  treatment: {levels: [0, 0.001, 0.0025, 0.005, 0.01]}
  prevention: {levels: [0, 0.0265, 0.06625, 0.1325, 0.265]}
# The paper's treatment rate of 0.1904 is 19 times this scenario's highest, which stands in for it.
policies:
  paper-treatment: {treatment: 0.01}
  paper-both: {treatment: 0.01, prevention: 0.265}
priors:
  seasonality: {distribution: uniform, spread: 0.3, note: from a mild season to a sharp one}
surveillance: {delay: 1}
