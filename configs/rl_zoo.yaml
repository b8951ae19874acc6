# PPO for RL Baselines3 Zoo:
#   python -m rl_zoo3.train --algo ppo --env epi/Malaria-v0 --gym-packages epi_envs --conf-file configs/rl_zoo.yaml
# The Zoo steps environments one by one and repeats no action, so these settings differ from those of
# `epi-envs train`. The reward is discounted already, hence a gamma of 1.
epi/SIRStringency-v0: &ppo
  policy: MlpPolicy
  n_timesteps: 1000000
  n_envs: 16
  n_steps: 256
  batch_size: 512
  n_epochs: 4
  gamma: 1.0
  gae_lambda: 0.95
  learning_rate: lin_2e-3
  ent_coef: 0.01
  normalize: true
epi/SIRStringencyContinuous-v0: *ppo
epi/SIRStringencyUncertain-v0: *ppo
epi/SIRStringencyRobust-v0: *ppo
epi/Malaria-v0: *ppo
epi/MalariaContinuous-v0: *ppo
epi/MalariaUncertain-v0: *ppo
epi/MalariaRobust-v0: *ppo
epi/Chlamydia-v0: *ppo
epi/ChlamydiaContinuous-v0: *ppo
epi/ChlamydiaUncertain-v0: *ppo
epi/ChlamydiaRobust-v0: *ppo
epi/HCV-v0: *ppo
epi/HCVContinuous-v0: *ppo
epi/HCVUncertain-v0: *ppo
epi/HCVRobust-v0: *ppo
epi/HCVTwoGroups-v0: *ppo
epi/HCVTwoGroupsContinuous-v0: *ppo
epi/HCVTwoGroupsUncertain-v0: *ppo
epi/HCVTwoGroupsRobust-v0: *ppo
epi/CovidAges-v0: *ppo
epi/CovidAgesContinuous-v0: *ppo
epi/CovidAgesUncertain-v0: *ppo
epi/CovidAgesRobust-v0: *ppo
epi/CovidRegions-v0: *ppo
epi/CovidRegionsContinuous-v0: *ppo
epi/CovidRegionsUncertain-v0: *ppo
epi/CovidRegionsRobust-v0: *ppo
