# The frozen protocol of docs/benchmark.md. A change here starts a new benchmark.
# Nothing is trained, tuned or chosen on the evaluation seed.
# The models of the standard, limited and robust tracks. One more would move their overall figures.
models: [sir-stringency, malaria, chlamydia, hcv, hcv-two-groups, covid-ages]
evaluation:
  seed: 2026
  episodes: 1000
  # The planners are slow on this task.
  fewer: {covid-ages-uncertain: 100}
seeds: [0, 1, 2]
forms:
  discrete: [ppo, dqn, apg]
  uncertain: [ppo, dqn, apg]
  continuous: [ppo]
# Where staged, or under uncertainty rule, falls short of its aim: the longest that is tried.
longer: {malaria: 12, hcv-two-groups-uncertain: 16}

# The other tracks draw their episodes from streams of their own.
limited:
  steps: 100000
  episodes: 400
  fewer: {covid-ages-uncertain: 60}
regions:
  environments: [covid-regions, covid-regions-uncertain]
  agents: [ppo, apg]
  episodes: 200
  fewer: {}
  # What changes for a flat network. Its samples are whole countries, so this gives as many updates.
  flat: {ppo: {shared: false, batch_size: 192}, apg: {shared: false}}
robust:
  agents: [ppo, apg]
  # In each world of each group.
  episodes: {nine: 60, seen: 60, unseen: 30}
  fewer: {covid-ages-robust: {nine: 30, seen: 30, unseen: 15}}
  worlds:
    nine:
      reporting-0.5: {reporting: 0.5}
      reporting-2: {reporting: 2}
      lateness-1: {lateness: 1}
      lateness-2: {lateness: 2}
      missing-0.05: {missing: 0.05}
      effect-0.6: {effect: 0.6}
      fatigue-0.5: {fatigue: 0.5}
      drift-0.4: {drift: 0.4}
      jump-0.4: {jump: 0.4}
    # Like the nine, these lie within what the robust form draws.
    seen:
      assumed: {}
      four-faults: {reporting: 0.5, lateness: 1, effect: 0.6, drift: 0.4}
    # These lie beyond it. Nothing is trained, tuned or chosen on them.
    unseen:
      # Each drawn parameter lies this many standard deviations from its centre, on a random side.
      outside-priors: {spread: 0, deviations: 3}
      reporting-0.25: {reporting: 0.25}
      reporting-4: {reporting: 4}
      lateness-4: {lateness: 4}
      missing-0.3: {missing: 0.3}
      effect-0.3: {effect: 0.3}
      jump-1: {jump: 1}
