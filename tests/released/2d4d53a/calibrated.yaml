format: 1
env: chlamydia
extends: default
description: Calibrated by the method series.
params:
  transmission: {value: 2.09328344109119, source: fitted, note: fit to a time series}
provenance:
  made_by: epi-envs 0.1.0 calibrate
  data: [prevalence.csv (sha256 67f76940d2b8e703)]
  levers: {screening: 0.35}
  procedure: I_a+I_s by a negative binomial likelihood, with weak priors around the
    values of the base scenario.
  method: series
  estimates: {transmission: 2.09328344109119}
  intervals:
    transmission: [2.058105485339341, 2.129210200733578]
  loss: 23.63455140543192
  loss_name: negative log-likelihood
  values: 5
  relative_error: 0.013704847597674636
  negative_binomial_size: 999994.1062431614
  notes: ['Read prevalence, and no other series.', The scenario's start is taken as
      year 0., '''prevalence'' never passes 1, so it was read as shares of 8,000.',
    Took condom_use as 0.5 throughout. --lever overrides this.]
  warnings: []
