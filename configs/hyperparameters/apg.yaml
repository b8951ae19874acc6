# Later sections override earlier ones: default, the model, the form, regional, then model-form.
# The robust form starts from all that the uncertain one has.
default:
  steps: 600000
  num_envs: 8
  action_repeat: 1
  memory: []
  whitening: 10
  net_arch: [24, 48]
  activation: tanh
  learning_rate: 5.0e-3
  max_grad_norm: 0.1
  imitation: 0
  noise: 0.3
  random_transitions: false
  rough: true
uncertain:
  steps: 6000000
  num_envs: 64
  memory: [1, 2, 6, 18, 54]
  noise: 0
sir-stringency-uncertain:
  steps: 8000000
malaria-uncertain:
  steps: 15000000
chlamydia-uncertain:
  steps: 10000000
hcv-two-groups-uncertain:
  steps: 5000000
  imitation: 0.05
hcv-uncertain:
  steps: 8000000
covid-ages:
  steps: 300000
covid-ages-uncertain:
  steps: 4000000
  num_envs: 32
# For any model whose strata set all the levers and bear their own costs.
regional:
  shared: true
  optimiser: soap
  steps: 200000
  num_envs: 4
regional-uncertain:
  steps: 1500000
  num_envs: 16
  learning_rate: 1.0e-2
  memory: [1, 2, 4, 12]
robust:
  optimiser: soap
sir-stringency-robust:
  steps: 40000000
  net_arch: [32, 48]
malaria-robust:
  steps: 25000000
  net_arch: [32, 48]
chlamydia-robust:
  steps: 30000000
  net_arch: [32, 48]
# Elimination is a bet that weak levers lose, and only years later do the reports show it.
hcv-two-groups-robust:
  loss_aversion: 10
covid-ages-robust:
  steps: 3000000
# What `sweep --trials` varies unless it is told otherwise.
search:
  learning_rate: 0.0005..0.02
  max_grad_norm: 0.01..1
  noise: 0..1
