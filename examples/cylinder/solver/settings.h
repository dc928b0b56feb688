// What the input file says.
#pragma once

#include <string>

constexpr int min_degree = 2;
constexpr int max_degree = 8;

constexpr double channel_height = 0.41;
constexpr double channel_length = 2.2;
constexpr double center_x = 0.2;

struct Settings {
  int degree = 3;      // of the velocity; the pressure has one less
  int refinements = 0; // times each cell is split in four

  double end_time = 8;
  double cfl = 0.8; // the Courant number times degree^1.5
  double max_time_step = 0.004;

  double radius = 0.05;
  double center_y = 0.2;
  double viscosity = 1e-3;
  std::string inflow_file;

  std::string output_directory = "output/";
  std::string output_name = "cylinder";
};

// Reads a .json or .prm file. Throws on an unknown key or a value out of range.
Settings read_settings(const std::string &path);
