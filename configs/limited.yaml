# What benchmarks/limited.py tries. Whatever is not given here is Stable-Baselines3's default.
# One candidate of each algorithm serves all tasks. covid-ages is too slow to tune on.
tuned_on:
  - sir-stringency-uncertain
  - malaria-uncertain
  - chlamydia-uncertain
  - hcv-uncertain
  - hcv-two-groups-uncertain
ppo:
  common: {num_envs: 20, n_steps: 50, batch_size: 250, n_epochs: 5, gamma: 0.99}
  candidates:
    slow: {learning_rate: 1.0e-3}
    fast: {learning_rate: 3.0e-3}
    fast-exploring: {learning_rate: 3.0e-3, ent_coef: 0.01}
    fast-near: {learning_rate: 3.0e-3, ent_coef: 0.01, gae_lambda: 0.8}
dqn:
  common:
    num_envs: 20
    train_freq: 2
    batch_size: 128
    buffer_size: 100000
    learning_starts: 2000
    target_update_interval: 1000
    exploration_fraction: 0.3
    gamma: 0.99
  candidates:
    slow: {learning_rate: 1.0e-3}
    slow-5-step: {learning_rate: 1.0e-3, n_steps: 5}
    fast-5-step: {learning_rate: 3.0e-3, n_steps: 5}
    fast-10-step: {learning_rate: 3.0e-3, n_steps: 10}
