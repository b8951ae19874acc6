# A table as a user would edit it, with each measure of reported cases.
rule:
  - when: average_cases >= 130 and time < 37 weeks
    set: {treatment: 0.005, prevention: 0.0265}
  - when: trend > 10 and present_treatment <= 0.0025
    set: {treatment: 0.0025, prevention: 0.06625}
  - when: cases < 200 and time_of_year >= 9 months and total_cases > 1000
    set: {treatment: 0, prevention: 0}
  - when: otherwise
    set: {treatment: 0, prevention: 0.0265}
