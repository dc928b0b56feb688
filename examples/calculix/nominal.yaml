# The fine mesh at the mean inputs, to compare with beam theory. Units: N, mm, MPa.
name: nominal

parameters: {length: 1000, width: 30, height: 50, load: 1000, modulus: [210000]}

models:
  fine:
    driver:
      type: executable
      templates: {beam.inp: beam.inp.j2}
      variables: {nx: 40, ny: 4, nz: 6}
      command: [ccx, -i, beam]
      timeout: 600
      success_pattern: Job finished
      failure_pattern: '\*ERROR'
      keep: outputs
      outputs:
        tip: {type: table, file: beam.dat, column: 4}

iterator: {type: points, model: fine}
