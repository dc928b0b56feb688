name: toy
seed: 1

parameters:
  x1: {type: uniform, lower: 0, upper: 10}
  x2: {type: uniform, lower: 0, upper: 10}

models:
  coarse:
    driver: {type: analytic, problem: toy, fidelity: low}
  fine:
    driver: {type: analytic, problem: toy, fidelity: high}

iterator:
  type: bmfmc
  high_fidelity: fine
  low_fidelity: coarse
  num_samples: 10000
  num_train: 50

statistics:
  exceedance: [3.5]
