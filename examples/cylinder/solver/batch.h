// The data of n_lanes cells, interleaved so that one instruction serves them all.
#pragma once

#include <algorithm>

#include "discretisation.h"
#include "lanes.h"

template <int points> struct BatchMetric {
  Values<points * points> inverse_jacobian[2][2];
  Values<4 * points> normal[2];

  void set(int lane, const Metric &metric) {
    for (int d = 0; d < 2; ++d) {
      set_lane(normal[d], lane, metric.normal[d]);
      for (int r = 0; r < 2; ++r)
        set_lane(inverse_jacobian[r][d], lane, metric.inverse_jacobian[r][d]);
    }
  }
};

template <int degree> struct Batch {
  static constexpr int n = degree + 1;

  BatchMetric<n> nodes;
  BatchMetric<fine_points(degree)> fine;
  Values<n * n> mass, inverse_mass;
  Values<4 * n> inflow, front_to_back;
  Values<4> is_interior, is_dirichlet, is_cylinder; // per face: 1 or 0
  std::array<Face, 4> faces[n_lanes];
  std::vector<Values<n * n + 4 * n>> laplacian;

  // Lanes past the last cell repeat its geometry, without boundary data, and stay at rest.
  Batch(const std::vector<Cell> &cells, int first)
      : inflow(), front_to_back(), is_interior(), is_dirichlet(), is_cylinder(),
        laplacian(n * n + 4 * n) {
    for (int lane = 0; lane < n_lanes; ++lane) {
      const Cell &cell = cells[std::min<int>(first + lane, cells.size() - 1)];
      set_geometry(lane, cell);
      if (first + lane < int(cells.size()))
        set_faces(lane, cell);
      else
        faces[lane].fill({0, FaceKind::interior, first + lane, 0});
    }
    for (int i = 0; i < n * n; ++i)
      inverse_mass[i] = 1 / mass[i];
  }

private:
  void set_geometry(int lane, const Cell &cell) {
    nodes.set(lane, cell.nodes);
    fine.set(lane, cell.fine);
    set_lane(mass, lane, cell.nodes.volume);
    auto entry = cell.laplacian.begin();
    for (auto &row : laplacian)
      for (Lanes &lanes : row)
        lanes[lane] = *entry++;
  }

  void set_faces(int lane, const Cell &cell) {
    faces[lane] = cell.faces;
    set_lane(inflow, lane, cell.inflow);
    set_lane(front_to_back, lane, cell.front_to_back);
    for (int f = 0; f < 4; ++f) {
      const FaceKind kind = cell.faces[f].kind;
      is_interior[f][lane] = kind == FaceKind::interior;
      is_dirichlet[f][lane] = kind != FaceKind::interior && kind != FaceKind::outflow;
      is_cylinder[f][lane] = kind == FaceKind::cylinder;
    }
  }
};
