# One solver at two resolutions. `queens-lite check --try study.yaml` tries one run of each.
name: legacy
seed: 1

parameters:
  load: {type: normal, mean: 1000, std: 100}
  modulus: {type: lognormal, mean: 210e9, std: 10e9}
  taper: {type: uniform, lower: 0.2, upper: 0.7}

models:
  coarse:
    driver: &solver
      type: executable
      templates: {input.txt: input.txt.j2}   # name in the run's folder: template
      variables: {segments: 2}
      command: [sh, "{{ study_dir }}/solver.sh", input.txt]
      timeout: 60
      outputs:
        tip: {type: regex, file: out.txt, pattern: 'tip = (\S+)'}
  fine:
    driver:
      <<: *solver
      variables: {segments: 2000}

iterator:
  type: bmfmc
  low_fidelity: coarse
  high_fidelity: fine
  num_samples: 1000
  num_train: 30

statistics:
  exceedance: [0.01]
