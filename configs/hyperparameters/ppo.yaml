# Later sections override earlier ones: default, the model, the form, regional, then model-form.
# The robust form starts from all that the uncertain one has.
default:
  steps: 800000
  num_envs: 128
  action_repeat: 3
  memory: []
  whitening: 0
  by_lever: false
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
hcv:
  steps: 1500000
  action_repeat: 1
  whitening: 10
  by_lever: true
malaria:
  steps: 1200000
hcv-two-groups:
  steps: 1400000
covid-ages:
  steps: 800000
  action_repeat: 2
  whitening: 10
  ent_coef: 0.01
continuous:
  ent_coef: 0.0
uncertain:
  memory: [1, 2, 6, 18, 54]
  whitening: 10
  by_lever: true
  informed_critic: true
  steps: 2000000
  num_envs: 256
  batch_size: 2048
  ent_coef: 0.01
sir-stringency-uncertain:
  steps: 3000000
  learning_rate: 3.0e-3
  reward_unit: 0.3
  gae_lambda: 0.97
hcv-continuous:
  steps: 800000
  action_repeat: 3
  whitening: 0
malaria-continuous:
  steps: 800000
hcv-two-groups-continuous:
  steps: 800000
hcv-two-groups-uncertain:
  steps: 3000000
  learning_rate: 2.0e-3
  gae_lambda: 1.0
chlamydia-uncertain:
  steps: 1500000
hcv-uncertain:
  steps: 1500000
  action_repeat: 3
covid-ages-uncertain:
  steps: 1000000
  num_envs: 128
  batch_size: 1024
# For any model whose strata set all the levers and bear their own costs.
regional:
  shared: true
  by_lever: true
  whitening: 10
  steps: 500000
  num_envs: 64
  batch_size: 2048
  ent_coef: 0.02
  gae_lambda: 0.95
  reward_unit: 0.03
  learning_rate: 3.0e-3
regional-uncertain:
  steps: 600000
  memory: [1, 2, 4, 12]
  cooperation: 0.3
  gae_lambda: 0.9
# The longest mean holds the first reports, which say most about the share that is reported.
robust:
  memory: [1, 2, 6, 18, 54, 200]
sir-stringency-robust:
  steps: 9000000
  num_envs: 512
  batch_size: 4096
malaria-robust:
  steps: 9000000
  num_envs: 512
  batch_size: 4096
chlamydia-robust:
  steps: 2500000
hcv-two-groups-robust:
  steps: 2000000
# What `sweep --trials` varies unless it is told otherwise.
search:
  learning_rate: 0.0003..0.01
  ent_coef: 0.001..0.2
  gae_lambda: 0.8..1
  action_repeat: 1..6
