format: 1
extends: null
description: The one-group outbreak of the paper's Figure 3, split into two risk groups.
steps: 120
step_length: 1
substeps: 16
reward_scale: 1300
levers:
  sharing_reduction_low: {levels: [0, 0.19, 0.38, 0.57, 0.76]}
  sharing_reduction_high: {levels: [0, 0.19, 0.38, 0.57, 0.76]}
  treatment: {levels: [0, 0.05, 0.1, 0.15, 0.2]}
policies:
  paper-sharing-halved: {sharing_reduction_low: 0.5, sharing_reduction_high: 0.5}
priors:
  sharing_rate_low: {distribution: lognormal, spread: 0.4, note: as uncertain as in one group}
  sharing_rate_high: {distribution: lognormal, spread: 0.4, note: as uncertain as in one group}
  initial_A_high: {distribution: lognormal, spread: 0.4, note: acute infections are rarely diagnosed}
surveillance: {reporting: 0.3, noise: 0.2, delay: 1, window: 6}
