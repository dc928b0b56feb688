#include "history.h"

#include <algorithm>
#include <charconv>
#include <filesystem>
#include <iomanip>
#include <stdexcept>

namespace {

constexpr int column_width = 20;

void start(std::ofstream &file, const std::string &path,
           std::initializer_list<const char *> names) {
  file.open(path);
  if (!file)
    throw std::runtime_error("cannot write " + path);
  for (const char *name : names)
    file << std::left << std::setw(column_width) << name;
  file << '\n';
}

// to_chars, because formatting through the stream costs as much as a time step.
void write_row(std::ofstream &file, std::initializer_list<double> values) {
  for (const double value : values) {
    char text[column_width + 2];
    std::fill(std::begin(text), std::end(text), ' ');
    const char *end =
        std::to_chars(text, std::end(text), value, std::chars_format::scientific, 12).ptr;
    file.write(text, std::max<int>(column_width, end - text + 1));
  }
  file << '\n';
}

} // namespace

History::History(const Settings &settings) {
  const std::filesystem::path directory = settings.output_directory;
  if (!directory.empty())
    std::filesystem::create_directories(directory);
  prefix = (directory / settings.output_name).string() + "_l" +
           std::to_string(settings.refinements) + "_k" + std::to_string(settings.degree);
  start(drag.file, prefix + "_drag", {"time_t", "c_D(t)", "c_D_min", "c_D_max"});
  start(lift.file, prefix + "_lift", {"time_t", "c_L(t)", "c_L_min", "c_L_max"});
  start(pressure, prefix + "_pressure_difference", {"time t", "pressure difference"});
}

void History::Coefficient::record(double time, double value) {
  min = std::min(min, value);
  max = std::max(max, value);
  write_row(file, {time, value, min, max});
}

void History::record(double time, const Measurement &measurement) {
  drag.record(time, measurement.drag);
  lift.record(time, measurement.lift);
  write_row(pressure, {time, measurement.pressure_difference});
}

void History::close() {
  for (std::ofstream *file : {&drag.file, &lift.file, &pressure}) {
    file->close();
    if (file->fail())
      throw std::runtime_error("could not finish writing " + prefix + "_*; is the disk full?");
  }
}
