// One time step of the second-order dual splitting scheme: BDF2 with extrapolated convection,
// then a projection onto divergence-free fields, then an implicit viscous step.
#pragma once

#include "history.h"
#include "hybrid_system.h"
#include "operators.h"

template <int degree> class DualSplitting {
  using Ops = Operators<degree>;
  using Velocity = typename Ops::Velocity;
  using VelocityTrace = typename Ops::VelocityTrace;
  static constexpr int n = Ops::n, n_nodes = n * n, n_pressure = Ops::n_pressure;
  using PressureSystem = HybridSystem<n_pressure, n, 1>;
  using ViscousSystem = HybridSystem<n_nodes, n, 2>;

public:
  DualSplitting(const Settings &settings, const Discretisation &discretisation)
      : viscosity(settings.viscosity), radius(settings.radius), operators(discretisation.basis),
        pressure_system(discretisation, {FaceKind::outflow}),
        viscous_system(discretisation, {FaceKind::inflow, FaceKind::wall, FaceKind::cylinder}) {
    for (std::size_t first = 0; first < discretisation.cells.size(); first += n_lanes) {
      batches.emplace_back(discretisation.cells, first);
      add_boundary_terms(batches.back());
    }
    n_batches = batches.size();
    velocity = previous = extrapolated = std::vector<Velocity>(n_batches);
    traces.resize(n_batches);
    pressure.resize(n_batches);
    viscous.resize(n_batches);
    pressure_system.factorise([&](int batch) { return projection_matrix(batches[batch]); });
  }

  // Advances by `step` to `time`. A new step size costs two viscous factorisations.
  void advance(double time, double step) {
    // With no earlier step the ratio is zero, and the formulas are those of the first order.
    const double ratio = last_step > 0 ? step / last_step : 0;
    const double scaled = step * (1 + ratio) / (1 + 2 * ratio);
    if (scaled != scaled_step) {
      scaled_step = scaled;
      viscous_system.factorise([&](int batch) { return viscous_matrix(batches[batch]); });
    }
    last_step = step;
    ramp = Inflow::ramp(time);

    extrapolate(ratio);
    convective_step(ratio * ratio / (1 + 2 * ratio));
    projection_step();
    viscous_step();
  }

  // Forces come from the numerical fluxes, which converge faster than the fields' gradients.
  Measurement measure() const {
    Lanes force[2] = {}, difference{};
    for (int b = 0; b < n_batches; ++b) {
      const Lanes *on_faces = &pressure[b][0][n_pressure];
      difference += dot(batches[b].front_to_back, on_faces) / scaled_step;
      for (int d = 0; d < 2; ++d)
        force[d] += dot(boundary[b].cylinder_normal[d], on_faces) / scaled_step -
                    viscosity * dot(boundary[b].cylinder_shear, velocity[b][d].data());
    }
    // The reference force is diameter / 2, for a density and a mean inflow of 1.
    return {sum_of_lanes(force[0]) / radius, sum_of_lanes(force[1]) / radius,
            sum_of_lanes(difference)};
  }

  double crossing_rate() const {
    Lanes rates{};
    for (int b = 0; b < n_batches; ++b)
      rates = maximum(rates, Ops::crossing_rate(batches[b], velocity[b]));
    double largest = 0;
    for (int lane = 0; lane < n_lanes; ++lane)
      largest = std::max(largest, rates[lane]);
    return largest;
  }

private:
  struct BoundaryTerms {
    Values<n_nodes> inflow_load;    // what the peak inflow adds to the Laplacian's right side
    Values<n_nodes> cylinder_shear; // velocity -> its normal derivative summed over the cylinder
    VelocityTrace cylinder_normal;
  };

  void add_boundary_terms(const Batch<degree> &cells) {
    BoundaryTerms &terms = boundary.emplace_back();
    for (int q = 0; q < 4 * n; ++q) {
      for (int i = 0; i < n_nodes; ++i) {
        terms.inflow_load[i] -= cells.laplacian[n_nodes + q][i] * cells.inflow[q];
        terms.cylinder_shear[i] += cells.laplacian[n_nodes + q][i] * cells.is_cylinder[q / n];
      }
      for (int d = 0; d < 2; ++d)
        terms.cylinder_normal[d][q] = cells.nodes.normal[d][q] * cells.is_cylinder[q / n];
    }
  }

  // The pressure Laplacian is the discrete divergence of the discrete gradient. The projection
  // is then exact and leaves a continuous normal velocity, so it needs no penalty terms.
  auto projection_matrix(const Batch<degree> &cells) const {
    typename PressureSystem::LocalMatrix matrix;
    for (int i = 0; i < PressureSystem::size; ++i) {
      typename Ops::Pressure unit{};
      unit[i] += 1;
      matrix.push_back(operators.divergence(cells, operators.gradient(cells, unit)));
    }
    return matrix;
  }

  auto viscous_matrix(const Batch<degree> &cells) const {
    auto matrix = cells.laplacian;
    for (int i = 0; i < n_nodes; ++i)
      matrix[i][i] += cells.mass[i] / (viscosity * scaled_step);
    return matrix;
  }

  void extrapolate(double ratio) {
    for (int b = 0; b < n_batches; ++b)
      for (int c = 0; c < 2; ++c) {
        for (int i = 0; i < n_nodes; ++i)
          extrapolated[b][c][i] =
              velocity[b][c][i] + ratio * (velocity[b][c][i] - previous[b][c][i]);
        traces[b][c] = operators.trace(extrapolated[b][c]);
      }
  }

  // The neighbour's trace, or the prescribed velocity. Beyond the outlet the fluid is at rest,
  // so a vortex that draws fluid back in gains no energy: the directional do-nothing condition.
  VelocityTrace outside_of(const Batch<degree> &cells) const {
    VelocityTrace outside;
    for (int lane = 0; lane < n_lanes; ++lane)
      for (int f = 0; f < 4; ++f) {
        const Face &face = cells.faces[lane][f];
        const VelocityTrace &source = traces[face.neighbor / n_lanes];
        for (int c = 0; c < 2; ++c)
          for (int q = 0; q < n; ++q)
            lane_of(outside[c][f * n + q], lane) =
                lane_of(source[c][face.face_of_neighbor * n + q], face.neighbor % n_lanes);
      }
    for (int q = 0; q < 4 * n; ++q) {
      const Lanes keep = cells.is_interior[q / n];
      outside[0][q] = keep * outside[0][q] + ramp * cells.inflow[q];
      outside[1][q] *= keep;
    }
    return outside;
  }

  void convective_step(double inertia) {
    std::swap(velocity, previous);
    for (int b = 0; b < n_batches; ++b) {
      const auto &cells = batches[b];
      const Velocity term =
          operators.convection(cells, extrapolated[b], traces[b], outside_of(cells));
      for (int c = 0; c < 2; ++c)
        for (int i = 0; i < n_nodes; ++i) {
          const Lanes now = previous[b][c][i], before = velocity[b][c][i];
          velocity[b][c][i] =
              now + (inertia * (now - before) - scaled_step * cells.inverse_mass[i] * term[c][i]);
        }
    }
  }

  // On Dirichlet faces the normal velocity is the prescribed one less what the viscous step
  // will add. This is the scheme's consistent Neumann condition for the pressure.
  void projection_step() {
    for (int b = 0; b < n_batches; ++b) {
      const auto &cells = batches[b];
      const auto curl_curl = operators.normal_curl_curl(cells, extrapolated[b]);
      auto &load = pressure[b][0] = operators.divergence(cells, velocity[b]);
      for (int q = 0; q < 4 * n; ++q)
        load[n_pressure + q] -= ramp * cells.inflow[q] * cells.nodes.normal[0][q] +
                                viscosity * scaled_step * curl_curl[q];
    }
    pressure_system.solve(pressure);
    for (int b = 0; b < n_batches; ++b) {
      const Velocity gradient = operators.gradient(batches[b], pressure[b][0]);
      for (int c = 0; c < 2; ++c)
        for (int i = 0; i < n_nodes; ++i)
          velocity[b][c][i] -= gradient[c][i];
    }
  }

  void viscous_step() {
    const double mass_factor = 1 / (viscosity * scaled_step);
    for (int b = 0; b < n_batches; ++b) {
      viscous[b] = {};
      for (int i = 0; i < n_nodes; ++i) {
        const Lanes mass = mass_factor * batches[b].mass[i];
        viscous[b][0][i] = mass * velocity[b][0][i] + ramp * boundary[b].inflow_load[i];
        viscous[b][1][i] = mass * velocity[b][1][i];
      }
    }
    viscous_system.solve(viscous);
    for (int b = 0; b < n_batches; ++b)
      for (int c = 0; c < 2; ++c)
        std::copy_n(viscous[b][c].begin(), n_nodes, velocity[b][c].begin());
  }

  const double viscosity, radius;
  const Ops operators;
  PressureSystem pressure_system;
  ViscousSystem viscous_system;
  std::vector<Batch<degree>> batches;
  std::vector<BoundaryTerms> boundary;
  int n_batches;

  double last_step = 0;
  double scaled_step = 0; // the step divided by the leading BDF coefficient
  double ramp = 0;
  std::vector<Velocity> velocity, previous, extrapolated;
  std::vector<VelocityTrace> traces;                    // of the extrapolated velocity
  std::vector<typename PressureSystem::Local> pressure; // times scaled_step
  std::vector<typename ViscousSystem::Local> viscous;
};
