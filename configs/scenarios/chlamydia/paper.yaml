format: 1
extends: null
description: As published, with no infection from outside. Monthly decisions for ten years.
steps: 120
step_length: 0.08333333333333333
substeps: 4
reward_scale: 150
levers:
  screening: {levels: [0, 0.2, 0.35, 0.5, 0.65, 0.85, 1]}
  condom_use: {levels: [0.5, 0.6, 0.7, 0.8, 0.9]}
policies:
  current-practice: {screening: 0.35}
  paper-screening-45: {screening: 0.45}
  paper-screening-55: {screening: 0.55}
  paper-screening-65: {screening: 0.65}
  paper-screening-75: {screening: 0.75}
  paper-screening-85: {screening: 0.85}
  paper-yearly-condoms-90: {screening: 1, condom_use: 0.9}
priors:
  transmission: {distribution: normal, spread: 0.9746794344808963, source: published, note: a variance of 0.95}
  infection_days: {distribution: uniform, spread: 100, source: published, note: 200 to 400 days}
  initial_I_a: {distribution: lognormal, spread: 0.2, note: the sampling error of a survey of 310}
  initial_I_s: {distribution: lognormal, spread: 0.2, note: the sampling error of a survey of 310}
surveillance: {reporting: 0.5, noise: 0.2, delay: 1, window: 6}
