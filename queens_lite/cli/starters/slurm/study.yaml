# The cheap model runs where the study does, and the expensive one in SLURM jobs.
# `queens-lite submit study.yaml` makes the study itself a job, so that you can log out.
name: slurm
seed: 1

parameters:
  load: {type: normal, mean: 1000, std: 100}
  modulus: {type: lognormal, mean: 210e9, std: 10e9}
  taper: {type: uniform, lower: 0.2, upper: 0.7}

scheduler: {type: local, workers: 2}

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
    scheduler:
      type: slurm
      jobs: 2                  # at most, at once
      cores: 1                 # per job
      memory: 1GB
      walltime: "00:30:00"     # per job; jobs that run out are replaced
      # nodes: 2               # per job; cores and gpus then count per node
      # gpus: 4
      # partition: compute
      # account: my-project
      # interface: ib0
      # setup: [module load my-solver]

iterator:
  type: bmfmc
  low_fidelity: coarse
  high_fidelity: fine
  num_samples: 1000
  num_train: 30

statistics:
  exceedance: [0.01]

submit: {walltime: "01:00:00", cores: 2}
