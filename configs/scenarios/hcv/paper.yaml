format: 1
extends: null
description: As in the paper's Figure 3, an outbreak in a closed group. Yearly decisions.
steps: 120
step_length: 1
substeps: 6
reward_scale: 1300
levers:
  sharing_reduction: {levels: [0, 0.19, 0.38, 0.57, 0.76]}
  treatment: {levels: [0, 0.05, 0.1, 0.15, 0.2]}
# The paper compares sharing rates. Of those below its usual 10, this one is within reach.
policies:
  paper-sharing-halved: {sharing_reduction: 0.5}
priors:
  sharing_rate: {distribution: lognormal, spread: 0.4, note: spans about the 5 to 25 that the paper explores}
  initial_A: {distribution: lognormal, spread: 0.4, note: acute infections are rarely diagnosed}
surveillance: {reporting: 0.3, noise: 0.2, delay: 1, window: 6}
