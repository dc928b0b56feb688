# study.yaml with the lift over time as its output, from t = 3 on, when vortices are shed.
name: lift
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
    driver: &solver
      type: dealii
      executable: build/cylinder
      variables: {degree: 3}
      input:
        SpatialResolution: {Degree: "{{ degree }}"}
        Application:
          Radius: "{{ radius }}"
          CenterY: "{{ center_y }}"
          Viscosity: "{{ viscosity }}"
          InflowFile: inflow.txt
      fields: {inflow.txt: inflow}
      end_time: 8
      outputs:
        lift: {history: lift, reduce: all, window: [3, 8]}
      timeout: 1800
      keep: outputs
  fine:
    driver:
      <<: *solver
      variables: {degree: 6}

iterator:
  type: bmfmc
  high_fidelity: fine
  low_fidelity: coarse
  num_samples: 300
  num_train: 50
