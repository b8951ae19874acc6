format: 1
extends: null
description: >-
  As published. Full lockdown lowers transmission by 0.046%, so the best policy is no restrictions.
steps: 609
step_length: 1
substeps: 1
reward: gdp-reff
reward_scale: 25
observe_past_actions: true
levers:
  stringency:
    start: 73.61
    moves: [-10, -5, -2.5, 0, 2.5, 5, 10]
    levels: [0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80, 85, 90, 95, 100]
policies:
  current-practice: {stringency: 73.61}
priors:
  beta: {distribution: lognormal, spread: 0.15, note: with gamma this leaves R0 uncertain by a factor of 1.5}
  gamma: {distribution: lognormal, spread: 0.15, note: the infectious period is known to about 30%}
  stringency_weight: {distribution: lognormal, spread: 0.15, note: compliance is known to about 30%}
  initial_I: {distribution: lognormal, spread: 0.5, note: prevalence is known to a factor of 2.7}
surveillance: {reporting: 0.2, noise: 0.2, delay: 7, window: 14}
