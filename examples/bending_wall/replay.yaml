# study.yaml from recorded outputs: it needs no solver. The seed and the parameters must stay as
# they are, because the table's rows match the samples by position.
# `python benchmarks/record.py bending_wall` made runs.csv.
name: replay
seed: 1

parameters:
  youngs_modulus: {type: lognormal, mu: 6.392, sigma: 0.0706}
  # wall.dat.j2 multiplies the mean inflow by 1 + inflow_fluctuation(y) / 8.
  inflow_fluctuation:
    type: gaussian_field
    coordinates: {start: -0.25, stop: 0.25, num: 200}
    mean: 0
    std: 1
    kernel: squared_exponential
    length_scale: 0.04

models:
  hf: {driver: {type: table, file: runs.csv, outputs: {tip_displacement: hf}}}
  lf3: {driver: {type: table, file: runs.csv, outputs: {tip_displacement: lf3}}}

iterator:
  type: bmfmc
  high_fidelity: hf
  low_fidelity: lf3
  num_samples: 7000
  num_train: 50
  method: auto

statistics:
  exceedance: [0.05]
