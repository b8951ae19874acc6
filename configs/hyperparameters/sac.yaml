# Later sections override earlier ones: default, the model, the form, then model-form.
# The robust form starts from all that the uncertain one has.
default:
  steps: 400000
  num_envs: 32
  action_repeat: 4
  memory: []
  whitening: 0
  net_arch: [64, 64]
  activation: relu
  learning_rate: 2.0e-3
  reward_unit: 0.01
  batch_size: 256
  gamma: 1.0
  buffer_size: 200000
  learning_starts: 5000
  gradient_steps: 1
  n_steps: 3
  tau: 0.02
sir-stringency:
  action_repeat: 1
uncertain:
  memory: [1, 2, 6, 18, 54]
  whitening: 10
# What `sweep --trials` varies unless it is told otherwise.
search:
  learning_rate: 0.0003..0.01
  tau: 0.002..0.1
  n_steps: 1..10
  action_repeat: 1..6
