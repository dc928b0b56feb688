# Schäfer-Turek benchmark 2D-3. Reference: max_drag 2.950921575, max_lift 0.47795.
name: benchmark

parameters:
  radius: 0.05
  center_y: 0.2
  viscosity: 0.001
  degree: 6

scheduler: {type: serial}

models:
  cylinder:
    driver:
      type: dealii
      executable: build/cylinder
      input:
        SpatialResolution: {Degree: "{{ degree }}"}
        Application:
          Radius: "{{ radius }}"
          CenterY: "{{ center_y }}"
          Viscosity: "{{ viscosity }}"
      end_time: 8
      outputs:
        max_drag: {history: drag, reduce: max}
        max_lift: {history: lift, reduce: max}
        final_pressure_difference: {history: pressure_difference, at: 8}

iterator: {type: points, model: cylinder}
