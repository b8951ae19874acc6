format: 1
env: covid-ages
extends: default
description: The people and contacts of Atlantis, at an R0 of 2.2.
params:
  people:
    value: [3000000, 4000000, 1500000, 500000]
    source: cited
    note: summed from ages.csv
  contacts_home:
    value:
    - [2.0, 1.483333, 0.3, 0.091667]
    - [1.1125, 1.4, 0.3, 0.09375]
    - [0.6, 0.8, 0.9, 0.116667]
    - [0.55, 0.75, 0.35, 0.6]
    source: cited
    note: home.csv, merged into the bands and made reciprocal
  contacts_school:
    value:
    - [3.0, 0.8, 0.175, 0.008333]
    - [0.6, 2.5, 0.475, 0.075]
    - [0.35, 1.266667, 0.8, 0.1]
    - [0.05, 0.6, 0.3, 0.3]
    source: cited
    note: away.csv, merged into the bands and made reciprocal
  contacts_work:
    value:
    - [3.0, 0.8, 0.175, 0.008333]
    - [0.6, 2.5, 0.475, 0.075]
    - [0.35, 1.266667, 0.8, 0.1]
    - [0.05, 0.6, 0.3, 0.3]
    source: cited
    note: away.csv, merged into the bands and made reciprocal
  contacts_other:
    value:
    - [3.0, 0.8, 0.175, 0.008333]
    - [0.6, 2.5, 0.475, 0.075]
    - [0.35, 1.266667, 0.8, 0.1]
    - [0.05, 0.6, 0.3, 0.3]
    source: cited
    note: away.csv, merged into the bands and made reciprocal
  wtp: {value: 9000.0, note: set by the user}
  transmission: {value: 0.047773137, source: fitted, note: gives an R0 of 2.2}
provenance:
  made_by: epi-envs 0.1.0 country
  data: [home.csv (sha256 b46282ebdc2cfd93), away.csv (sha256 7113dae8367ea11f), ages.csv
      (sha256 2b3198a663ce1ca1)]
  r0: 2.2
  notes: ['A matrix of 4 rows without labels was read as ages 0-19, 20-49, ... 70+.']
  still_as_in_belgium: [discount_rate, cost_growth, susceptibility, admitted, fatality,
    qalys_per_death, seeded_share, willing_share, cut_home, cut_school, cut_work,
    cut_other, seasonality, season_peak_day, variant_day, variant_advantage, importation,
    latent_days, infectious_days, hospital_days, severity, beds, overload_fatality,
    vaccine_day, vaccine_supply, uptake_days, vaccine_efficacy, school_cost, learning_cost,
    work_cost, leisure_cost, dose_price, hospital_cost, qalys_per_infection, qalys_per_admission]
