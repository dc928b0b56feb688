#include "simulation.h"

#include <cmath>
#include <stdexcept>

#include "dual_splitting.h"

namespace {

// A new step size costs factorisations, so a step is kept while it stays in this band below
// the stability limit.
constexpr double band = 0.88;

// No resolved flow in this channel crosses a cell this often per unit of time.
constexpr double blow_up_rate = 1e4;

double next_step(double step, double stable, double largest) {
  if (step <= stable && step >= band * stable)
    return step;
  return std::min(largest, std::sqrt(band) * stable);
}

template <int degree>
long run(const Settings &settings, const Discretisation &discretisation, History &history) {
  DualSplitting<degree> flow(settings, discretisation);
  const double courant = settings.cfl / std::pow(degree, 1.5);
  double time = 0, step = settings.max_time_step;
  long steps = 0;
  for (; time < settings.end_time; ++steps) {
    // The last two steps share what is left, so that neither is tiny.
    const double left = settings.end_time - time;
    const double taken = left <= step ? left : std::min(step, left / 2);
    time = left <= step ? settings.end_time : time + taken;
    flow.advance(time, taken);

    const Measurement measurement = flow.measure();
    const double rate = flow.crossing_rate();
    if (!std::isfinite(measurement.drag) || rate > blow_up_rate)
      throw std::runtime_error("the flow blew up at t = " + std::to_string(time) +
                               "; lower CFL or MaxTimeStep, or raise the resolution");
    history.record(time, measurement);
    step = next_step(step, courant / rate, settings.max_time_step);
  }
  return steps;
}

// The kernels have fixed sizes, so each degree is compiled on its own.
template <int degree = min_degree>
long run_degree(const Settings &settings, const Discretisation &discretisation, History &history) {
  if constexpr (degree < max_degree)
    if (settings.degree > degree)
      return run_degree<degree + 1>(settings, discretisation, history);
  return run<degree>(settings, discretisation, history);
}

} // namespace

long simulate(const Settings &settings, const Discretisation &discretisation, History &history) {
  return run_degree(settings, discretisation, history);
}
