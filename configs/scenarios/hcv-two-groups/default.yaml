format: 1
extends: paper
description: The endemic state of two risk groups with entries and exits. Quarterly decisions for 20 years.
steps: 80
step_length: 0.25
substeps: 1
params:
  mu_low: {value: 0.05, source: cited, note: a stay of 20 years (Shkedy 2019)}
  mu_high: {value: 0.05, source: cited, note: a stay of 20 years (Shkedy 2019)}
  initial_S_low: {value: 1457.09, note: the endemic state}
  initial_A_low: {value: 22.21, note: the endemic state}
  initial_C_low: {value: 1480.47, note: the endemic state}
  initial_R_low: {value: 740.23, note: the endemic state}
  initial_S_high: {value: 162.28, note: the endemic state}
  initial_A_high: {value: 60.77, note: the endemic state}
  initial_C_high: {value: 4051.30, note: the endemic state}
  initial_R_high: {value: 2025.65, note: the endemic state}
priors:
  mu_low: {distribution: lognormal, spread: 0.25, note: stays of 12 to 33 years}
  mu_high: {distribution: lognormal, spread: 0.25, note: stays of 12 to 33 years}
  initial_C_low: {distribution: lognormal, spread: 0.2, note: a serosurvey cannot tell carriers from the recovered}
  initial_C_high: {distribution: lognormal, spread: 0.2, note: a serosurvey cannot tell carriers from the recovered}
