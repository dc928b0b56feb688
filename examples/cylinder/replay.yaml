# study.yaml from recorded outputs: it needs no solver and takes seconds. The seed and the parameters
# are the same, so the samples are too. `python benchmarks/record.py cylinder` made runs.csv.
name: replay
seed: 1

parameters:
  radius: {type: uniform, lower: 0.035, upper: 0.07}
  center_y: {type: uniform, lower: 0.16, upper: 0.24}
  viscosity: {type: uniform, lower: 0.00095, upper: 0.0015}
  inflow:
    type: gaussian_field
    coordinates: {start: 0, stop: 0.41, num: 200}
    mean: 1.5 * 4 * x * (0.41 - x) / 0.41**2     # x runs across the channel
    std: 0.125 * mean
    kernel: squared_exponential
    length_scale: 0.0328

models:
  coarse:
    driver: {type: table, file: runs.csv, outputs: {max_lift: coarse}}
  fine:
    driver: {type: table, file: runs.csv, outputs: {max_lift: fine}}

iterator:
  type: bmfmc
  high_fidelity: fine
  low_fidelity: coarse
  num_samples: 1000
  num_train: 50
  # auto's defaults, so that `method: paper` picks the recorded runs too.
  design: representative
  explained_variance: 0.99
