# Later sections override earlier ones: default, the model, the form, then model-form.
# The robust form starts from all that the uncertain one has.
default:
  steps: 600000
  num_envs: 64
  action_repeat: 4
  memory: []
  whitening: 10
  by_lever: true
  informed_critic: false
  net_arch: [64, 64]
  activation: tanh
  learning_rate: 4.0e-3
  reward_unit: 0.02
  batch_size: 256
  gamma: 1.0
  buffer_size: 50000
  learning_starts: 5000
  gradient_steps: 1
  n_steps: 8
  tau: 1.0
  target_update_interval: 6400
  exploration_fraction: 0.3
  exploration_initial_eps: 1.0
  exploration_final_eps: 0.03
  max_grad_norm: 10
sir-stringency:
  action_repeat: 1
hcv-two-groups:
  steps: 1000000
  action_repeat: 2
covid-ages:
  steps: 300000
uncertain:
  memory: [1, 2, 6, 18, 54]
  informed_critic: true
sir-stringency-uncertain: &larger
  steps: 2400000
  num_envs: 256
  batch_size: 1024
  buffer_size: 200000
  learning_rate: 3.0e-3
  target_update_interval: 25600
chlamydia-uncertain:
  <<: *larger
  steps: 1600000
hcv-two-groups-uncertain:
  <<: *larger
  action_repeat: 4
# What `sweep --trials` varies unless it is told otherwise.
search:
  learning_rate: 0.0003..0.01
  reward_unit: 0.005..0.5
  n_steps: 1..10
  action_repeat: 1..6
