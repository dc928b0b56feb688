// The explicit spatial operators on one batch of cells, evaluated direction by direction.
#pragma once

#include "batch.h"

template <int degree> class Operators {
public:
  static constexpr int n = degree + 1, n_fine = fine_points(degree), n_pressure = degree * degree;
  using Cells = Batch<degree>;
  using Scalar = Values<n * n>;
  using Trace = Values<4 * n>;
  using Velocity = std::array<Scalar, 2>;
  using VelocityTrace = std::array<Trace, 2>;
  using Pressure = Values<n_pressure + 4 * n>; // inside the cell, then on its faces

  explicit Operators(const Basis &basis)
      : weights(basis.weights), derivative(basis.derivative), at_ends(basis.at_ends),
        fine_value(basis.fine_value), fine_derivative(basis.fine_derivative),
        pressure_value(basis.pressure_value), test_derivative(derivative.transposed()),
        test_ends(at_ends.transposed()), test_fine(fine_value.transposed()),
        test_pressure(pressure_value.transposed()) {}

  Trace trace(const Scalar &values) const {
    const auto sides = at_ends.along_x(values), bottom_and_top = at_ends.along_y(values);
    Trace result;
    for (int i = 0; i < 2 * n; ++i) {
      result[i] = sides[2 * (i % n) + i / n];
      result[2 * n + i] = bottom_and_top[i];
    }
    return result;
  }

  // (u . grad u, v), plus the upwind flux where fluid enters from the state `outside`.
  Velocity convection(const Cells &cells, const Velocity &u, const VelocityTrace &inside,
                      const VelocityTrace &outside) const {
    const auto &metric = cells.fine.inverse_jacobian;
    const std::array lines{fine_value.along_x(u[0]), fine_value.along_x(u[1])};
    const auto u_x = fine_value.along_y(lines[0]), u_y = fine_value.along_y(lines[1]);
    Values<n_fine * n_fine> transport[2];
    for (int r = 0; r < 2; ++r)
      for (int q = 0; q < n_fine * n_fine; ++q)
        transport[r][q] = metric[r][0][q] * u_x[q] + metric[r][1][q] * u_y[q];

    const VelocityTrace flux = upwind_flux(cells, inside, outside);
    const auto component = [&](int c) {
      auto integrand = fine_value.along_y(fine_derivative.along_x(u[c]));
      const auto slope = fine_derivative.along_y(lines[c]);
      for (int q = 0; q < n_fine * n_fine; ++q)
        integrand[q] = transport[0][q] * integrand[q] + transport[1][q] * slope[q];
      Scalar result = test_fine.along_x(test_fine.along_y(integrand));
      add_tested_trace(flux[c], result);
      return result;
    };
    return {component(0), component(1)};
  }

  // -(div u, q) + <u . n, Q>, for every pressure q inside and Q on the faces.
  Pressure divergence(const Cells &cells, const Velocity &u) const {
    Scalar integrand{};
    Pressure result{};
    for (int d = 0; d < 2; ++d) {
      const Scalar slope = weighted_derivative(cells, u[d], d);
      const Trace on_faces = trace(u[d]);
      for (int q = 0; q < n * n; ++q)
        integrand[q] -= slope[q];
      for (int q = 0; q < 4 * n; ++q)
        result[n_pressure + q] += cells.nodes.normal[d][q] * on_faces[q];
    }
    const auto inside = test_pressure.along_both(integrand);
    std::copy(inside.begin(), inside.end(), result.begin());
    return result;
  }

  // The transpose of the divergence, divided by the mass matrix.
  Velocity gradient(const Cells &cells, const Pressure &pressure) const {
    Values<n_pressure> inside;
    std::copy_n(pressure.begin(), n_pressure, inside.begin());
    const Scalar p = pressure_value.along_both(inside);
    Velocity result;
    for (int d = 0; d < 2; ++d) {
      Scalar flux[2];
      for (int r = 0; r < 2; ++r)
        for (int q = 0; q < n * n; ++q)
          flux[r][q] = cells.nodes.inverse_jacobian[r][d][q] * p[q];
      const Scalar first = test_derivative.along_x(flux[0]);
      const Scalar second = test_derivative.along_y(flux[1]);
      for (int q = 0; q < n * n; ++q)
        result[d][q] = -first[q] - second[q];
      Trace on_faces;
      for (int q = 0; q < 4 * n; ++q)
        on_faces[q] = cells.nodes.normal[d][q] * pressure[n_pressure + q];
      add_tested_trace(on_faces, result[d]);
      for (int q = 0; q < n * n; ++q)
        result[d][q] *= cells.inverse_mass[q];
    }
    return result;
  }

  // <n . curl curl u, Q> on Dirichlet faces: the vorticity's anticlockwise derivative.
  Trace normal_curl_curl(const Cells &cells, const Velocity &u) const {
    Scalar vorticity = weighted_derivative(cells, u[1], 0);
    const Scalar shear = weighted_derivative(cells, u[0], 1);
    for (int q = 0; q < n * n; ++q)
      vorticity[q] = (vorticity[q] - shear[q]) * cells.inverse_mass[q];
    Trace result = derivative.along_x(trace(vorticity));
    constexpr double anticlockwise[] = {-1, 1, 1, -1};
    for (int f = 0; f < 4; ++f)
      for (int q = 0; q < n; ++q)
        result[f * n + q] *= anticlockwise[f] * weights[q] * cells.is_dirichlet[f];
    return result;
  }

  // The largest speed in cell widths per unit of time.
  static Lanes crossing_rate(const Cells &cells, const Velocity &u) {
    Lanes largest{};
    for (int q = 0; q < n * n; ++q) {
      Lanes rate{};
      for (const auto &metric : cells.nodes.inverse_jacobian)
        rate += magnitude(metric[0][q] * u[0][q] + metric[1][q] * u[1][q]);
      largest = maximum(largest, rate * cells.inverse_mass[q]);
    }
    return largest;
  }

private:
  // The derivative in the real direction d at the nodes, times their weights.
  Scalar weighted_derivative(const Cells &cells, const Scalar &values, int d) const {
    const auto &metric = cells.nodes.inverse_jacobian;
    Scalar result = derivative.along_x(values);
    const Scalar second = derivative.along_y(values);
    for (int q = 0; q < n * n; ++q)
      result[q] = metric[0][d][q] * result[q] + metric[1][d][q] * second[q];
    return result;
  }

  VelocityTrace upwind_flux(const Cells &cells, const VelocityTrace &inside,
                            const VelocityTrace &outside) const {
    const std::array own{fine_value.along_x(inside[0]), fine_value.along_x(inside[1])};
    std::array other{fine_value.along_x(outside[0]), fine_value.along_x(outside[1])};
    for (int q = 0; q < 4 * n_fine; ++q) {
      const Lanes leaving = (cells.fine.normal[0][q] * (own[0][q] + other[0][q]) +
                             cells.fine.normal[1][q] * (own[1][q] + other[1][q])) /
                            2;
      for (int c = 0; c < 2; ++c)
        other[c][q] = minimum(leaving, Lanes{}) * (other[c][q] - own[c][q]);
    }
    return {test_fine.along_x(other[0]), test_fine.along_x(other[1])};
  }

  // The transpose of trace().
  void add_tested_trace(const Trace &on_faces, Scalar &result) const {
    const auto &ends = test_ends.entries;
    for (int y = 0; y < n; ++y)
      for (int x = 0; x < n; ++x)
        result[y * n + x] += ends[x][0] * on_faces[y] + ends[x][1] * on_faces[n + y] +
                             ends[y][0] * on_faces[2 * n + x] + ends[y][1] * on_faces[3 * n + x];
  }

  Numbers weights;
  Matrix<n, n> derivative;
  Matrix<2, n> at_ends;
  Matrix<n_fine, n> fine_value, fine_derivative;
  Matrix<n, degree> pressure_value;
  Matrix<n, n> test_derivative;
  Matrix<n, 2> test_ends;
  Matrix<n, n_fine> test_fine;
  Matrix<degree, n> test_pressure;
};
