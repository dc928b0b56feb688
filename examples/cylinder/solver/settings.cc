#include "settings.h"

#include <deal.II/base/parameter_handler.h>

#include <fstream>
#include <limits>
#include <sstream>
#include <stdexcept>

namespace {

// deal.II's own range patterns do not say which key of a JSON file broke them.
template <typename Number>
void add_number(dealii::ParameterHandler &input, const std::string &key, Number &value,
                double lowest, double highest = std::numeric_limits<double>::max()) {
  input.add_parameter(key, value);
  input.add_action(key, [=](const std::string &text) {
    const double number = std::stod(text);
    if (number >= lowest && number <= highest)
      return;
    std::ostringstream message;
    message << key << " must be " << (number < lowest ? "at least " : "at most ")
            << (number < lowest ? lowest : highest) << ", and is " << text;
    throw std::runtime_error(message.str());
  });
}

} // namespace

Settings read_settings(const std::string &path) {
  Settings settings;
  dealii::ParameterHandler input;

  input.enter_subsection("SpatialResolution");
  add_number(input, "Degree", settings.degree, min_degree, max_degree);
  add_number(input, "RefineSpace", settings.refinements, 0, 3);
  input.leave_subsection();

  input.enter_subsection("TemporalResolution");
  add_number(input, "EndTime", settings.end_time, 1e-6);
  add_number(input, "CFL", settings.cfl, 1e-6);
  add_number(input, "MaxTimeStep", settings.max_time_step, 1e-9);
  input.leave_subsection();

  // The geometric limits keep the rings of the mesh inside the channel.
  input.enter_subsection("Application");
  add_number(input, "Radius", settings.radius, 0.02, 0.08);
  add_number(input, "CenterY", settings.center_y, 0.15, 0.26);
  add_number(input, "Viscosity", settings.viscosity, 1e-9);
  input.add_parameter("InflowFile", settings.inflow_file);
  input.leave_subsection();

  input.enter_subsection("Output");
  input.add_parameter("OutputDirectory", settings.output_directory);
  input.add_parameter("OutputName", settings.output_name);
  input.leave_subsection();

  if (!std::ifstream(path))
    throw std::runtime_error("cannot read the input file " + path);
  try {
    input.parse_input(path, "", /*skip_undefined=*/false);
  } catch (const dealii::ExceptionBase &error) {
    std::ostringstream cause; // what() buries it under a stack trace
    error.print_info(cause);
    throw std::runtime_error("in " + path + ":" + cause.str());
  }
  return settings;
}
