format: 1
extends: null
description: Belgium from 1 March 2020. Weekly decisions for two years.
steps: 104
step_length: 7
start_date: 2020-03-01
substeps: 4
reward_scale: 500
levers:
  schools: {levels: [0, 0.25, 0.5, 0.75, 1]}
  work: {levels: [0, 0.25, 0.5, 0.75, 1]}
  leisure: {levels: [0, 0.25, 0.5, 0.75, 1]}
  doses: {levels: [0, 0.5, 1]}
# Under the closures of the best fixed levels.
priorities:
  oldest-first: [doses_70plus, doses_50_69, doses_20_49, doses_0_19]
  workers-first: [doses_20_49, doses_50_69, doses_70plus, doses_0_19]
  in-proportion: [doses]
# Closes all at half the spare beds, and opens again at a quarter. Both marks are assumed.
rules:
  close-when-hospitals-fill:
    - when: hospital_load >= 0.5
      set: {schools: 1, work: 1, leisure: 1, doses: 1}
    - when: hospital_load >= 0.25 and present_leisure > 0
      set: {schools: 1, work: 1, leisure: 1, doses: 1}
    - when: otherwise
      set: {doses: 1}
priors:
  transmission: {distribution: lognormal, spread: 0.15, note: R0 from about 2.1 to 3.9}
  severity: {distribution: lognormal, spread: 0.4, note: admissions from half to twice as many}
  variant_advantage: {distribution: uniform, spread: 0.3, note: from 20% to 80% more transmissible}
  variant_day: {distribution: uniform, spread: 120, note: four months either way}
  vaccine_day: {distribution: uniform, spread: 60, note: two months either way}
surveillance: {reporting: 0.3, noise: 0.2, delay: 1, window: 4}
reports:
  hospital: {reporting: 1, noise: 0, delay: 0}
  vaccinated: {reporting: 1, noise: 0, delay: 0, window: 1}
