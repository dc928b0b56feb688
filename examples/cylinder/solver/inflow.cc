#include "inflow.h"

#include <algorithm>
#include <cmath>
#include <fstream>
#include <sstream>
#include <stdexcept>

#include "settings.h"

Inflow::Inflow(const std::string &path) {
  if (path.empty())
    return;
  std::ifstream file(path);
  if (!file)
    throw std::runtime_error("cannot read the inflow file " + path);
  std::string line;
  for (int number = 1; std::getline(file, line); ++number) {
    std::istringstream words(line);
    if ((words >> std::ws).eof())
      continue;
    double value;
    std::string rest;
    if (!(words >> value) || words >> rest)
      throw std::runtime_error(path + ", line " + std::to_string(number) +
                               ": expected one finite number, found '" + line + "'");
    values.push_back(value);
  }
  if (values.size() < 2)
    throw std::runtime_error("the inflow file " + path + " needs at least two values");
}

double Inflow::peak_at(double y) const {
  const double height = y / channel_height;
  if (values.empty())
    return 6 * height * (1 - height);
  const double position = height * (values.size() - 1);
  const int below = std::clamp(int(position), 0, int(values.size()) - 2);
  return values[below] + (position - below) * (values[below + 1] - values[below]);
}

double Inflow::ramp(double time) {
  constexpr double half_period = 8;
  return std::sin(M_PI * time / half_period);
}
