#include "settings.h"

#include <deal.II/base/parameter_handler.h>

#include <fstream>
#include <stdexcept>

Settings read_settings(const std::string &path) {
  using dealii::Patterns::Double;
  using dealii::Patterns::Integer;

  Settings settings;
  dealii::ParameterHandler input;

  input.enter_subsection("SpatialResolution");
  input.add_parameter("Degree", settings.degree, "Of the velocity; the pressure has one less",
                      Integer(min_degree, max_degree));
  input.add_parameter("RefineSpace", settings.refinements, "Times each cell is split in four",
                      Integer(0, 3));
  input.leave_subsection();

  input.enter_subsection("TemporalResolution");
  input.add_parameter("EndTime", settings.end_time, "", Double(1e-6));
  input.add_parameter("CFL", settings.cfl, "Courant number times degree^1.5", Double(1e-6));
  input.add_parameter("MaxTimeStep", settings.max_time_step, "Limits the step in slow flow",
                      Double(1e-9));
  input.leave_subsection();

  // The geometric limits keep the rings of the mesh inside the channel.
  input.enter_subsection("Application");
  input.add_parameter("Radius", settings.radius, "", Double(0.02, 0.08));
  input.add_parameter("CenterY", settings.center_y, "", Double(0.15, 0.26));
  input.add_parameter("Viscosity", settings.viscosity, "Kinematic", Double(1e-9));
  input.add_parameter("InflowFile", settings.inflow_file,
                      "Peak velocities at equidistant heights; empty for the parabola");
  input.leave_subsection();

  input.enter_subsection("Output");
  input.add_parameter("OutputDirectory", settings.output_directory);
  input.add_parameter("OutputName", settings.output_name);
  input.leave_subsection();

  if (!std::ifstream(path))
    throw std::runtime_error("cannot read the input file " + path);
  input.parse_input(path, "", /*skip_undefined=*/false);
  return settings;
}
