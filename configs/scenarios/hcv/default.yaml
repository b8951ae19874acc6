format: 1
extends: paper
description: The endemic state of a group with entries and exits. Quarterly decisions for 20 years.
steps: 80
step_length: 0.25
substeps: 1
params:
  mu: {value: 0.05, source: cited, note: a stay of 20 years (Shkedy 2019)}
  initial_S: {value: 2196, note: the endemic state}
  initial_A: {value: 77, note: the endemic state}
  initial_C: {value: 5151, note: the endemic state}
  initial_R: {value: 2576, note: the endemic state}
priors:
  mu: {distribution: lognormal, spread: 0.25, note: stays of 12 to 33 years}
  initial_C: {distribution: lognormal, spread: 0.2, note: a serosurvey cannot tell carriers from the recovered}
