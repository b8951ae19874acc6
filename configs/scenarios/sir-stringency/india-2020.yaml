format: 1
extends: default
description: >-
  India's first wave, from 15 March 2020, fitted to reported new cases. The rates are clinically
  plausible, but the data say little about the infectious period and the effect of stringency.
steps: 46
params:
  beta: {value: 0.21986, source: fitted, note: fit to new cases}
  gamma: {value: 0.14465, source: fitted, note: rests mostly on a prior of 7 days}
  stringency_weight: {value: -0.00044967, source: fitted, note: trades off against beta}
  initial_S: {value: 1417007880, source: fitted, note: the rest of the population}
  initial_I: {value: 165240, source: fitted, note: fit to new cases}
  initial_R: {value: 0, source: fitted, note: fit to new cases}
levers:
  stringency: {start: 44.44}
policies:
  current-practice: {stringency: 44.44}
surveillance: {reporting: 0.0206}
provenance:
  data:
    - Cases and population from Our World in Data, release of November 2023 (CC BY)
    - Stringency from the Oxford COVID-19 Government Response Tracker, v1 (CC BY 4.0)
  method: incidence
  flags: --country India --start 2020-03-15 --end 2021-01-31 --delay 10
