# The frozen protocol of docs/benchmark.md. A change here starts a new benchmark.
# Nothing is trained, tuned or chosen on the evaluation seed.
evaluation:
  seed: 2026
  episodes: 1000
  # The planners are slow on this task.
  fewer: {covid-ages-uncertain: 100}
# Each drawn parameter lies this many standard deviations from its centre, on a random side.
outside: {deviations: 3, share_of_episodes: 0.2}
seeds: [0, 1, 2]
forms:
  discrete: [ppo, dqn, apg]
  uncertain: [ppo, dqn, apg]
  continuous: [ppo]
# Where staged, or under uncertainty rule, falls short of its aim: the longest that is tried.
longer: {malaria: 12, hcv-two-groups-uncertain: 16}
