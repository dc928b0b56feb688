# One high-fidelity run at the mean inputs. It also leaves VTK files of the bent wall.
name: nominal

parameters:
  youngs_modulus: 600
  inflow_fluctuation: 0

scheduler: {type: serial}

models:
  wall:
    driver:
      type: baci
      executable: ["{{ python }}", "{{ study_dir }}/solver/wall_solver.py"]
      depends_on: solver/steady_fsi
      input: wall.dat.j2
      variables:
        mesh: {edge_size: 0.01, growth: 2.5, max_cell_height: 0.08, cells_across_wall: 2}
        time_step: 0.5
        coupling_tolerance: 1.0e-5
        write_vtk: true
      outputs:
        tip_displacement: {point: [0.5, 0.15, 0], component: x}

iterator: {type: points, model: wall}
