// Lift, drag and pressure difference over time, in the files and the layout of ExaDG.
#pragma once

#include <fstream>
#include <limits>

#include "settings.h"

struct Measurement {
  double drag, lift, pressure_difference;
};

class History {
public:
  explicit History(const Settings &settings);
  void record(double time, const Measurement &measurement);
  void close(); // throws if a file could not be written

private:
  struct Coefficient {
    std::ofstream file;
    double min = std::numeric_limits<double>::infinity();
    double max = -std::numeric_limits<double>::infinity();
    void record(double time, double value);
  };

  std::string prefix;
  Coefficient drag, lift;
  std::ofstream pressure;
};
