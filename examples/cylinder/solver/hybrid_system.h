// A direct solver for positive definite systems in which cells couple only through the traces
// on their faces. Each cell's own unknowns are eliminated, which leaves a small sparse system.
#pragma once

#include "block_cholesky.h"
#include "discretisation.h"

// A cell has n_inside unknowns and each face n. All components share one matrix.
template <int n_inside, int n, int components> class HybridSystem {
public:
  static constexpr int size = n_inside + 4 * n;
  using Local = std::array<Values<size>, components>; // the cell's values, then its faces'
  using LocalMatrix = std::vector<Values<size>>;

  // The trace is held at zero on faces of the kinds in `fixed`.
  HybridSystem(const Discretisation &discretisation, const std::set<FaceKind> &fixed)
      : factors((discretisation.cells.size() + n_lanes - 1) / n_lanes),
        traces(discretisation.n_faces), on_faces(couplings(discretisation, fixed)) {
    for (const Cell &cell : discretisation.cells)
      faces.push_back(
          {cell.faces[0].index, cell.faces[1].index, cell.faces[2].index, cell.faces[3].index});
  }

  // matrix_of(batch) returns the LocalMatrix of a batch of cells.
  template <typename Function> void factorise(const Function &matrix_of) {
    on_faces.clear();
    for (int batch = 0; batch < int(factors.size()); ++batch) {
      LocalMatrix matrix = matrix_of(batch);
      eliminate_inside(matrix);
      for (int i = 0; i < n_inside; ++i) {
        factors[batch].to_inside[i] = matrix[i];
        for (int j = 0; j < 4 * n; ++j)
          factors[batch].to_faces[j][i] = matrix[n_inside + j][i];
      }
      for (int lane = 0; lane < cells_in(batch); ++lane)
        add_schur_complement(matrix, lane, faces[batch * n_lanes + lane]);
    }
    on_faces.factorise();
  }

  // Takes each cell's share of the right-hand side, and leaves its part of the solution.
  void solve(std::vector<Local> &vector) {
    std::fill(traces.begin(), traces.end(), Trace());
    for (int batch = 0; batch < int(factors.size()); ++batch) {
      Local &local = vector[batch];
      for (int j = 0; j < 4 * n; ++j)
        for (auto &values : local)
          values[n_inside + j] += dot(factors[batch].to_faces[j], values.data());
      for_each_trace(batch, local, [](double &trace, double &own) { trace += own; });
    }
    on_faces.solve(traces);
    for (int batch = 0; batch < int(factors.size()); ++batch) {
      Local &local = vector[batch];
      for_each_trace(batch, local, [](double &trace, double &own) { own = trace; });
      const Local known = local;
      for (int i = 0; i < n_inside; ++i)
        for (int c = 0; c < components; ++c)
          local[c][i] = dot(factors[batch].to_inside[i], known[c].data());
    }
  }

private:
  using Trace = std::array<Column<n>, components>;

  struct Factor {
    std::array<Values<n_inside>, 4 * n> to_faces; // load inside -> load on the faces
    std::array<Values<size>, n_inside> to_inside; // load inside and traces -> solution inside
  };

  static std::vector<std::set<int>> couplings(const Discretisation &discretisation,
                                              const std::set<FaceKind> &fixed) {
    std::vector<std::set<int>> graph(discretisation.n_faces);
    for (const Cell &cell : discretisation.cells)
      for (const Face &a : cell.faces)
        for (const Face &b : cell.faces)
          if (!fixed.count(a.kind) && !fixed.count(b.kind))
            graph[a.index].insert(b.index);
    return graph;
  }

  // Exchange steps turn [A B; B' C] into [inv(A), -inv(A) B; B' inv(A), C - B' inv(A) B].
  // The lower left block is then negated, since the load moves to the right-hand side.
  static void eliminate_inside(LocalMatrix &matrix) {
    for (int pivot = 0; pivot < n_inside; ++pivot) {
      Values<size> row = matrix[pivot];
      const Lanes inverse = 1 / row[pivot];
      for (Lanes &entry : row)
        entry *= -inverse;
      row[pivot] = inverse;
      for (Values<size> &other : matrix) {
        const Lanes factor = other[pivot];
        other[pivot] = Lanes{};
        for (int j = 0; j < size; ++j)
          other[j] += factor * row[j];
      }
      matrix[pivot] = row;
    }
    for (int i = n_inside; i < size; ++i)
      for (int j = 0; j < n_inside; ++j)
        matrix[i][j] = -matrix[i][j];
  }

  void add_schur_complement(const LocalMatrix &matrix, int lane, const std::array<int, 4> &own) {
    for (int a = 0; a < 4; ++a)
      for (int b = 0; b < 4; ++b)
        if (Block<n> *block = on_faces.find(own[a], own[b]))
          for (int i = 0; i < n; ++i)
            for (int j = 0; j < n; ++j)
              block->columns[j][i] += matrix[n_inside + a * n + i][n_inside + b * n + j][lane];
  }

  int cells_in(int batch) const { return std::min<int>(n_lanes, faces.size() - batch * n_lanes); }

  template <typename Function> void for_each_trace(int batch, Local &local, Function function) {
    for (int lane = 0; lane < cells_in(batch); ++lane)
      for (int f = 0; f < 4; ++f) {
        Trace &trace = traces[faces[batch * n_lanes + lane][f]];
        for (int c = 0; c < components; ++c)
          for (int i = 0; i < n; ++i)
            function(trace[c][i], lane_of(local[c][n_inside + f * n + i], lane));
      }
  }

  std::vector<std::array<int, 4>> faces;
  std::vector<Factor> factors;
  std::vector<Trace> traces;
  BlockCholesky<n> on_faces;
};
