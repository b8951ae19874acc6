format: 1
env: malaria
repeats: yearly
stages:
  - from: 0 weeks
    set: {treatment: 0.005, prevention: 0.06625}
  - from: 140 days
    set: {treatment: 0, prevention: 0.0265}
