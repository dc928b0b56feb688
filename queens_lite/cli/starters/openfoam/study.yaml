# Steady flow in a square cavity of 1 m, driven by its lid and its floor. Units: m, s.
name: cavity
seed: 1

parameters:
  lid_speed: {type: normal, mean: 1, std: 0.15, lower: 0.5}
  floor_speed: {type: uniform, lower: -0.3, upper: 0.3}
  viscosity: {type: lognormal, mean: 0.004, std: 0.0015, lower: 0.0015}

models:
  coarse:
    driver: &openfoam
      type: executable
      templates: cavity                  # its *.j2 files are rendered, and the rest is copied
      variables: {cells: 16}
      commands: [[blockMesh], [simpleFoam]]
      environment: {WM_PROJECT_DIR: /usr/share/openfoam}   # for Debian's package
      timeout: 600
      success_pattern: SIMPLE solution converged
      keep: outputs
      outputs:
        probe: {type: table, file: postProcessing/probe/0/U, column: "0", component: x}
        centre_line:                     # u along x = 0.5, as a field
          type: table
          file: postProcessing/centreLine/*/line_U.csv
          column: U_0
          reduce: all
          coordinates: y
  fine:
    driver:
      <<: *openfoam
      variables: {cells: 64}

iterator:
  type: bmfmc
  low_fidelity: coarse
  high_fidelity: fine
  num_samples: 400
  num_train: 30
