// The streamwise velocity at the inlet: a profile in y times a ramp in time.
#pragma once

#include <string>
#include <vector>

class Inflow {
public:
  // The file lists velocities at equidistant heights from wall to wall, one per line.
  // Without a file the profile is the benchmark's parabola, whose mean is 1.
  explicit Inflow(const std::string &path);

  double peak_at(double y) const;
  static double ramp(double time);

private:
  std::vector<double> values;
};
