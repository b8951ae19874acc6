# A decision table. At each step the first row that applies sets the levers. Conditions compare with
#     <, <=, > or >=, and are joined by `and`. One on reported cases does not hold until there are
#     reports. Times are in days, weeks, months or years.
# infected: the number infected (per 100,000)
# time: the time since the start
# sharing_reduction: fall in needle sharing (share), one of 0, 0.19, 0.38, 0.57, 0.76
# treatment: courses of treatment a carrier (1/year), one of 0, 0.05, 0.1, 0.15, 0.2
format: 1
env: hcv
rule:
  - when: time >= 11.25 years
    set: {sharing_reduction: 0.38, treatment: 0.2}
  - when: infected >= 40000
    set: {sharing_reduction: 0.57, treatment: 0.15}
  - when: time >= 5.75 years
    set: {sharing_reduction: 0.57, treatment: 0.2}
  - when: otherwise
    set: {sharing_reduction: 0.76, treatment: 0.2}
