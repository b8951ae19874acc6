format: 1
extends: null
env: towns
description: ''
steps: 12
step_length: 7.0
substeps: 4
reward: net-cost
reward_scale: 1.0
observe_past_actions: false
params:
  wtp: {value: 30000.0, source: assumed, note: ''}
  discount_rate: {value: 0.03, source: assumed, note: ''}
  cost_growth: {value: 1.0, source: assumed, note: ''}
  people_young_north: {value: 40000.0, source: assumed, note: ''}
  people_young_south: {value: 20000.0, source: assumed, note: ''}
  people_old_north: {value: 10000.0, source: assumed, note: ''}
  people_old_south: {value: 30000.0, source: assumed, note: ''}
  contacts_young_young: {value: 8.0, source: assumed, note: ''}
  contacts_young_old: {value: 2.0, source: assumed, note: ''}
  contacts_old_young: {value: 3.0, source: assumed, note: ''}
  contacts_old_old: {value: 4.0, source: assumed, note: ''}
  gamma: {value: 0.2, source: assumed, note: ''}
  infectivity: {value: 0.25, source: assumed, note: ''}
  loss_young: {value: 0.002, source: assumed, note: ''}
  loss_old: {value: 0.1, source: assumed, note: ''}
  dose_price: {value: 30.0, source: assumed, note: ''}
  initial_S_young_north: {value: 39920.0, source: assumed, note: derived from other
      parameters}
  initial_S_young_south: {value: 19960.0, source: assumed, note: derived from other
      parameters}
  initial_S_old_north: {value: 9980.0, source: assumed, note: derived from other parameters}
  initial_S_old_south: {value: 29940.0, source: assumed, note: derived from other
      parameters}
  initial_I_young_north: {value: 80.0, source: assumed, note: derived from other parameters}
  initial_I_young_south: {value: 40.0, source: assumed, note: derived from other parameters}
  initial_I_old_north: {value: 20.0, source: assumed, note: derived from other parameters}
  initial_I_old_south: {value: 60.0, source: assumed, note: derived from other parameters}
  initial_R_young_north: {value: 0.0, source: assumed, note: ''}
  initial_R_young_south: {value: 0.0, source: assumed, note: ''}
  initial_R_old_north: {value: 0.0, source: assumed, note: ''}
  initial_R_old_south: {value: 0.0, source: assumed, note: ''}
  campaign_day: {value: 10.0, source: assumed, note: ''}
  initial_cases: {value: 0.0, source: assumed, note: ''}
  bed_count: {value: 25.0, source: assumed, note: ''}
levers:
  share_young:
    levels: [0.0, 1.0]
  share_old:
    levels: [0.0, 1.0]
  distancing:
    levels: [0.0, 0.3, 0.6]
policies: {}
priors:
  infectivity: {distribution: lognormal, spread: 0.1, source: assumed, note: ''}
surveillance: {reporting: 0.3, noise: 0.2, delay: 1, window: 6}
series:
  mobility:
    values: [1.0, 0.5, 1.2]
    times: [0.0, 40.0, 84.0]
    source: assumed
    note: ''
reports:
  ill: {reporting: 1.0, noise: 0.0, delay: 0}
priorities:
  oldest-first:
  - [share_old]
  - [share_young]
provenance: {}
