# Units: N, mm, MPa.
name: cantilever
seed: 1

parameters:
  length: 1000
  width: 30
  height: 50
  load: {type: normal, mean: 1000, std: 30}
  modulus:
    type: lognormal_field
    coordinates: {start: 12.5, stop: 987.5, num: 40}   # the centres of the fine mesh's slices
    mean: 210000
    std: 0.2 * mean
    kernel: matern
    nu: 2.5
    length_scale: 200

models:
  coarse:
    driver: &calculix
      type: executable
      templates: {beam.inp: beam.inp.j2}
      variables: {nx: 3, ny: 1, nz: 1}
      commands:
        - [ccx, -i, beam]
        # CalculiX lists the edge's nodes by number. This puts their x in its place.
        - [awk, 'NF == 4 { print {{ length / nx }} * n++, $4 > "edge.txt" }', beam.dat]
      timeout: 600
      success_pattern: Job finished
      failure_pattern: '\*ERROR'
      keep: outputs
      outputs:
        tip: {type: table, file: beam.dat, column: 4}
        deflection: {type: table, file: edge.txt, column: 2, reduce: all, coordinates: 1}
  fine:
    driver:
      <<: *calculix
      variables: {nx: 40, ny: 4, nz: 6}

iterator:
  type: bmfmc
  low_fidelity: coarse
  high_fidelity: fine
  num_samples: 2000
  num_train: 50

statistics:
  exceedance: [7]
