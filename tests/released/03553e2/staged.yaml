# A plan in stages. Each holds from its date until the next one begins.
# Dates count from the first step, in days, weeks, months or years.
# sharing_reduction: fall in needle sharing (share), one of 0, 0.19, 0.38, 0.57, 0.76
# treatment: courses of treatment a carrier (1/year), one of 0, 0.05, 0.1, 0.15, 0.2
format: 1
env: hcv
stages:
  - from: 0 years
    set: {sharing_reduction: 0.57, treatment: 0.2}
  - from: 11.75 years
    set: {sharing_reduction: 0.38, treatment: 0.2}
  - from: 17.5 years
    set: {sharing_reduction: 0.19, treatment: 0.2}
