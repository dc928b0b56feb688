#include "simulation.h"

#include <cmath>
#include <complex>
#include <stdexcept>

#include "dual_splitting.h"

namespace {

// A new step size costs factorisations, so a step is kept while it stays in this band below
// the stability limit.
constexpr double band = 0.88;

// The step shrinks as an instability grows, which can keep a useless solution finite. So
// blow-up is judged by the force, which in a resolved flow follows its own trend closely.
class BlowUpGuard {
public:
  void check(double time, double step, const Measurement &measurement) {
    const std::complex<double> force(measurement.drag, measurement.lift);
    const double surprise = std::abs(force - (last + step * trend));
    if (!std::isfinite(surprise) || (++steps > 3 && surprise > tolerance * scale))
      throw std::runtime_error("the flow blew up at t = " + std::to_string(time) +
                               "; lower CFL or MaxTimeStep, or raise the resolution");
    trend = (force - last) / step;
    last = force;
    scale = std::max(scale, std::abs(force));
  }

private:
  static constexpr double tolerance = 0.05;
  std::complex<double> last, trend;
  double scale = 1;
  long steps = 0;
};

double next_step(double step, double stable, double largest) {
  if (step <= stable && step >= band * stable)
    return step;
  return std::min(largest, std::sqrt(band) * stable);
}

template <int degree>
long run(const Settings &settings, const Discretisation &discretisation, History &history) {
  DualSplitting<degree> flow(settings, discretisation);
  BlowUpGuard guard;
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
    guard.check(time, taken, measurement);
    history.record(time, measurement);
    step = next_step(step, courant / flow.crossing_rate(), settings.max_time_step);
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
