# The distribution of `fine`, from 10,000 runs of `coarse` and 50 of `fine`.
name: toy
seed: 1

parameters:
  x1: {type: uniform, lower: 0, upper: 10}
  x2: {type: uniform, lower: 0, upper: 10}

models:
  coarse:
    driver: {type: function, function: "models.py:coarse", vectorized: true}
  fine:
    driver: {type: function, function: "models.py:fine", vectorized: true}

iterator:
  type: bmfmc
  low_fidelity: coarse
  high_fidelity: fine
  num_samples: 10000
  num_train: 50

statistics:
  quantiles: [0.05, 0.5, 0.95]
  exceedance: [3.5]
