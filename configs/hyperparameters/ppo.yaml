# Later sections override earlier ones: default, the model, the form, then model-form.
default:
  steps: 800000
  num_envs: 128
  action_repeat: 3
  memory: []
  whitening: 10
  by_lever: true
  informed_critic: false
  net_arch: [64, 64]
  activation: tanh
  learning_rate: 4.0e-3
  reward_unit: 0.1
  batch_size: 1024
  gamma: 1.0
  n_epochs: 4
  gae_lambda: 0.97
  clip_range: 0.2
  ent_coef: 0.05
  vf_coef: 0.5
  max_grad_norm: 0.5
  log_std_init: -0.7
sir-stringency:
  action_repeat: 1
  gae_lambda: 0.9
  ent_coef: 0.01
continuous:
  ent_coef: 0.0
uncertain:
  memory: [1, 2, 6, 18, 54]
  informed_critic: true
# What `sweep --trials` varies unless it is told otherwise.
search:
  learning_rate: 0.0003..0.01
  ent_coef: 0.001..0.2
  gae_lambda: 0.8..1
  action_repeat: 1..6
