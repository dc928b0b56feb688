# `output` is what this study stored in format 1. Every later release must open it: never redo it.
seed: 1
report: false
scheduler: {type: serial}
parameters:
  x: {type: uniform, lower: 0, upper: 1}
  shape: {type: choice, values: [round, square]}
  factor: 2
  g: {type: gaussian_field, coordinates: {start: 0, stop: 1, num: 3}, std: 0.1, length_scale: 1}
models:
  coarse:
    driver: {type: function, function: "coarse.py:coarse"}
    max_failed_fraction: 0.2
  fine:
    driver:
      type: executable
      templates: {input.txt: input.j2}
      command: [sh, "{{ study_dir }}/solver.sh"]
      keep: none
      outputs:
        y: {type: regex, pattern: 'y = (\S+)'}
iterator: {type: bmfmc, low_fidelity: coarse, high_fidelity: fine, num_samples: 30, num_train: 8}
statistics: {grid: {num: 10}}
