# The paper's study: 7,000 runs of LF 3 and 50 of the high-fidelity model.
name: bending_wall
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
  hf:
    driver: &fine
      type: baci
      executable: ["{{ python }}", -S, "{{ study_dir }}/solver/wall_solver.py"]
      post_monitor: ["{{ python }}", -S, "{{ study_dir }}/solver/post_monitor.py"]
      depends_on: solver/steady_fsi
      input: wall.dat.j2
      timeout: 600
      variables: &tight_on_fine_mesh
        mesh: {edge_size: 0.01, growth: 2.5, max_cell_height: 0.08, cells_across_wall: 2}
        time_step: 0.5
        coupling_tolerance: 1.0e-5
      outputs:
        tip_displacement: {node: 3, component: x}   # the tip is node cells_across_wall + 1
  lf1:   # 100 times the tolerance and twice the step
    driver:
      <<: *fine
      variables: {<<: *tight_on_fine_mesh, time_step: 1.0, coupling_tolerance: 1.0e-3}
  lf2:   # a coarse mesh
    driver: &coarse
      <<: *fine
      variables: &tight_on_coarse_mesh
        <<: *tight_on_fine_mesh
        mesh: {edge_size: 0.12, growth: 4.0, max_cell_height: 0.25, cells_across_wall: 1}
      outputs:
        tip_displacement: {node: 2, component: x}
  lf3:   # both
    driver:
      <<: *coarse
      variables: {<<: *tight_on_coarse_mesh, time_step: 1.0, coupling_tolerance: 1.0e-3}

iterator:
  type: bmfmc
  high_fidelity: hf
  low_fidelity: lf3
  num_samples: 7000
  num_train: 50
  method: auto

statistics:
  exceedance: [0.05]
