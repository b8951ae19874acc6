format: 1
extends: null
description: >-
  As published, where 53% of the infected die and mosquitoes live 1,407 days. The horizon is assumed.
steps: 100
step_length: 1
substeps: 5
reward: quadratic
reward_scale: 1000
levers:
  treatment: {levels: [0, 0.1, 0.1904, 0.5, 1]}
  prevention: {levels: [0, 0.1, 0.265, 0.5, 1]}
policies:
  paper-prevention: {prevention: 0.265}
  paper-treatment: {treatment: 0.1904}
  paper-both: {treatment: 0.1904, prevention: 0.265}
priors:
  beta_vh: {distribution: lognormal, spread: 0.3, note: biting and vector survival vary by place}
  lambda_v: {distribution: lognormal, spread: 0.3, note: mosquito density varies with rainfall}
  a: {distribution: lognormal, spread: 0.25, note: untreated infections last half to twice as long}
  initial_I_h: {distribution: lognormal, spread: 0.3, note: prevalence comes from sparse surveys}
surveillance: {reporting: 0.5, noise: 0.2, delay: 2, window: 6}
