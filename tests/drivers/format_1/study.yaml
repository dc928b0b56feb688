# Release 82c6e4d ran each of these models into `output`, with --set iterator.model=NAME.
samples: samples.csv
scheduler: {type: serial}
report: false
iterator: {type: points, model: plain}

models:
  plain:
    driver: &counting
      type: executable
      templates: {deck: plain.j2}
      command: [sh, -c, 'echo "y = $(wc -c < deck)"']
      outputs: {y: {type: regex, pattern: 'y = (\S+)'}}
  latin: {driver: {<<: *counting, templates: {deck: latin.j2}}}
  swallowed: {driver: {<<: *counting, templates: {deck: swallowed.j2}}}
  whole: {driver: {<<: *counting, templates: {deck: whole.j2}}}
  rounded: {driver: {<<: *counting, templates: {deck: rounded.j2}}}
  overwritten:
    driver: &copying
      type: executable
      files: [case]
      command: [sh, -c, 'echo "y = {{ k }}" > case/out.txt']
      outputs: {y: {type: regex, file: case/out.txt, pattern: 'y = (\S+)'}}
  stale:
    driver: {<<: *copying, command: [sh, -c, 'echo "y = {{ k }}" > case/out_0.txt']}
  gone:
    driver: {<<: *copying, command: [sh, -c, 'echo "y = {{ k }}" > case/out_1.txt'], keep: none}
  fourc:
    driver:
      type: fourc
      executable: [sh, -c, 'echo "processor 0 finished normally"; echo "y = $(grep -cF "^2.0" $0)"']
      input: profile.dat.j2
      outputs: {y: {type: regex, pattern: 'y = (\S+)'}}
