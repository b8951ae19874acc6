format: 1
extends: paper
description: >-
  The paper's problem with all three rates fitted together, so that stringency matters. Weekly
  decisions, and a vaccine that ends the epidemic at the horizon.
steps: 87
step_length: 7
reward: net-cost
observe_past_actions: false
params:
  beta: {value: 0.143498, source: fitted, note: joint fit to the paper's data}
  stringency_weight: {value: -0.00116877, source: fitted, note: joint fit to the paper's data}
  gamma: {value: 0.04318, source: fitted, note: joint fit to the paper's data}
  hold_gdp: {value: 1, note: the quartic has no data below 28.7}
surveillance: {delay: 1, window: 6}
