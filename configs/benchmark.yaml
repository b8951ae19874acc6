# The frozen protocol of docs/benchmark.md. A change here starts a new benchmark.
# Nothing is trained, tuned or chosen on the evaluation seed.
evaluation: {seed: 2026, episodes: 200}
forms:
  discrete:
    seeds: [0, 1, 2, 3, 4]
    steps: {ppo: 800000, dqn: 600000}
  uncertain:
    seeds: [0, 1, 2]
    steps: {ppo: 800000, dqn: 600000}
  continuous:
    seeds: [0, 1, 2]
    steps: {ppo: 800000}
