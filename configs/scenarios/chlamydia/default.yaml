format: 1
extends: paper
description: The paper's model with infection from outside, without which the disease dies out for good.
params:
  importation: 0.005
