# study.yaml on SLURM. This folder and the Python environment must be visible from the nodes.
name: cluster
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
    scheduler: {type: slurm, jobs: 10, cores: 1, memory: 2GB, walltime: "00:30:00"}
    driver: &wall
      type: baci
      executable: ["{{ python }}", -S, "{{ study_dir }}/solver/wall_solver.py"]
      post_monitor: ["{{ python }}", -S, "{{ study_dir }}/solver/post_monitor.py"]
      depends_on: solver/steady_fsi
      input: wall.dat.j2
      timeout: 600
      variables:
        mesh: {edge_size: 0.01, growth: 2.5, max_cell_height: 0.08, cells_across_wall: 2}
        time_step: 0.5
        coupling_tolerance: 1.0e-5
      outputs:
        tip_displacement: {node: 3, component: x}
  lf3:
    scheduler: {type: slurm, jobs: 20, cores: 1, memory: 1GB, walltime: "01:00:00"}
    driver:
      <<: *wall
      keep: none   # 7,000 folders burden a shared file system
      variables:
        mesh: {edge_size: 0.12, growth: 4.0, max_cell_height: 0.25, cells_across_wall: 1}
        time_step: 1.0
        coupling_tolerance: 1.0e-3
      outputs:
        tip_displacement: {node: 2, component: x}

iterator:
  type: bmfmc
  high_fidelity: hf
  low_fidelity: lf3
  num_samples: 7000
  num_train: 50
  method: auto

statistics:
  exceedance: [0.05]
