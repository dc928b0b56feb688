// Incompressible flow past a cylinder in a channel. See ../README.md.
#include <iostream>

#include "simulation.h"

int main(int argc, char **argv) {
  if (argc != 2) {
    std::cerr << "usage: cylinder INPUT.json | INPUT.prm\n";
    return 2;
  }
  try {
    const Settings settings = read_settings(argv[1]);
    const Discretisation discretisation = discretise(settings, Inflow(settings.inflow_file));
    History history(settings);
    const long steps = simulate(settings, discretisation, history);
    history.close();
    std::cout << "reached t = " << settings.end_time << " in " << steps << " steps on "
              << discretisation.cells.size() << " cells of degree " << settings.degree << '\n';
  } catch (const std::exception &error) {
    std::cerr << "error: " << error.what() << '\n';
    return 1;
  }
}
