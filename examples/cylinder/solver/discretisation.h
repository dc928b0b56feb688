// The discrete problem as plain arrays: all that the time loop needs from deal.II.
//
// A cell holds each velocity component at its n x n Gauss points (n = degree + 1, x fastest),
// which makes the mass matrix diagonal. A face holds a trace at its n Gauss points. Faces are
// numbered left, right, bottom, top, and a cell's face values are stored in that order.
#pragma once

#include <array>
#include <vector>

#include "inflow.h"
#include "settings.h"

enum class FaceKind { interior, inflow, outflow, wall, cylinder };

// Gauss points per direction that integrate the quadratic convective term without aliasing.
constexpr int fine_points(int degree) { return 3 * degree / 2 + 1; }

using Numbers = std::vector<double>;

// One-dimensional matrices on [0, 1]: a row per evaluation point, a column per basis function.
struct Basis {
  Numbers weights;
  Numbers derivative, at_ends;
  Numbers fine_value, fine_derivative;
  Numbers pressure_value;
};

// The mapping at the points of one quadrature rule, each entry times the point's weight JxW.
struct Metric {
  Numbers volume;
  std::array<std::array<Numbers, 2>, 2> inverse_jacobian; // [reference][real direction]
  std::array<Numbers, 2> normal;                          // outward, on the faces
};

struct Face {
  int index;
  FaceKind kind;
  int neighbor, face_of_neighbor; // on the boundary, the cell and the face themselves
};

struct Cell {
  std::array<Face, 4> faces;
  Metric nodes, fine;
  Numbers laplacian;     // square matrix over the cell's values, then its faces' values
  Numbers inflow;        // on the faces: the peak inflow, zero away from the inlet
  Numbers front_to_back; // on the faces: weights that give the pressure difference
};

struct Discretisation {
  Basis basis;
  std::vector<Cell> cells;
  int n_faces;
};

Discretisation discretise(const Settings &settings, const Inflow &inflow);
