// A sparse L D L^T factorisation whose entries are dense n x n blocks, one row per face.
// A general sparse solver spends most of its time on indices at these sizes.
#pragma once

#include <algorithm>
#include <set>

#include "lanes.h"

// The n values on a face, padded to whole vector registers.
template <int n> struct Column {
  static constexpr int n_parts = (n + n_lanes - 1) / n_lanes;
  Lanes parts[n_parts] = {};

  double &operator[](int i) { return reinterpret_cast<double *>(parts)[i]; }
  double operator[](int i) const { return reinterpret_cast<const double *>(parts)[i]; }

  void add(double factor, const Column &other) {
    for (int part = 0; part < n_parts; ++part)
      parts[part] += factor * other.parts[part];
  }
};

template <int n> struct Block {
  Column<n> columns[n];

  Column<n> operator*(const Column<n> &x) const {
    Column<n> product;
#pragma GCC unroll 16
    for (int j = 0; j < n; ++j)
      product.add(x[j], columns[j]);
    return product;
  }

  Block transposed() const {
    Block result;
    for (int i = 0; i < n; ++i)
      for (int j = 0; j < n; ++j)
        result.columns[i][j] = columns[j][i];
    return result;
  }

  // Gauss-Jordan by columns; a positive definite block needs no pivoting.
  Block inverse() const {
    Block rest = *this, result;
    for (int i = 0; i < n; ++i)
      result.columns[i][i] = 1;
    for (int pivot = 0; pivot < n; ++pivot)
      for (int j = 0; j < n; ++j)
        if (j != pivot) {
          const double factor = -rest.columns[j][pivot] / rest.columns[pivot][pivot];
          rest.columns[j].add(factor, rest.columns[pivot]);
          result.columns[j].add(factor, result.columns[pivot]);
        }
    for (int j = 0; j < n; ++j)
      for (int i = 0; i < n; ++i)
        result.columns[j][i] /= rest.columns[j][j];
    return result;
  }
};

template <int n> class BlockCholesky {
public:
  // graph[i] holds the rows coupled to row i, itself included. An empty row is no unknown.
  // Rows are eliminated in order of least remaining degree, which keeps the fill low.
  explicit BlockCholesky(std::vector<std::set<int>> graph) : position(graph.size(), -1) {
    std::set<std::pair<std::size_t, int>> by_degree;
    for (int row = 0; row < int(graph.size()); ++row)
      if (!graph[row].empty())
        by_degree.emplace(graph[row].size(), row);
    while (!by_degree.empty()) {
      const int row = by_degree.extract(by_degree.begin()).value().second;
      graph[row].erase(row);
      position[row] = pivots.size();
      pivots.push_back({row, int(rows.size()), int(rows.size() + graph[row].size()), {}});
      for (const int other : graph[row]) {
        rows.push_back(other);
        by_degree.erase({graph[other].size(), other});
        graph[other].erase(row);
        graph[other].insert(graph[row].begin(), graph[row].end());
        by_degree.emplace(graph[other].size(), other);
      }
    }
    lower.resize(rows.size());
    upper.resize(rows.size());
  }

  void clear() {
    std::fill(lower.begin(), lower.end(), Block<n>());
    for (Pivot &pivot : pivots)
      pivot.block = {};
  }

  // Null for a block of the upper triangle, or of a row or column that is no unknown.
  Block<n> *find(int row, int column) {
    if (position[column] < 0 || position[row] < position[column])
      return nullptr;
    Pivot &pivot = pivots[position[column]];
    if (row == column)
      return &pivot.block;
    const auto first = rows.begin();
    return &lower[std::lower_bound(first + pivot.begin, first + pivot.end, row) - first];
  }

  void factorise() {
    for (Pivot &pivot : pivots) {
      pivot.block = pivot.block.inverse();
      for (int a = pivot.begin; a < pivot.end; ++a) {
        upper[a] = lower[a].transposed();
        for (Column<n> &column : upper[a].columns)
          column = pivot.block * column;
      }
      for (int a = pivot.begin; a < pivot.end; ++a)
        for (int b = pivot.begin; b < pivot.end; ++b)
          if (Block<n> *target = find(rows[a], rows[b]))
            for (int j = 0; j < n; ++j)
              target->columns[j].add(-1, lower[a] * upper[b].columns[j]);
      for (int a = pivot.begin; a < pivot.end; ++a)
        lower[a] = upper[a].transposed();
    }
  }

  // Solves in place for several right-hand sides. Rows that are no unknowns become zero.
  template <std::size_t sides> void solve(std::vector<std::array<Column<n>, sides>> &x) const {
    for (const Pivot &pivot : pivots) {
      const auto known = x[pivot.row];
      for (int a = pivot.begin; a < pivot.end; ++a)
        for (std::size_t side = 0; side < sides; ++side)
          x[rows[a]][side].add(-1, lower[a] * known[side]);
      for (std::size_t side = 0; side < sides; ++side)
        x[pivot.row][side] = pivot.block * known[side];
    }
    for (auto pivot = pivots.rbegin(); pivot != pivots.rend(); ++pivot) {
      auto unknown = x[pivot->row];
      for (int a = pivot->begin; a < pivot->end; ++a)
        for (std::size_t side = 0; side < sides; ++side)
          unknown[side].add(-1, upper[a] * x[rows[a]][side]);
      x[pivot->row] = unknown;
    }
    for (std::size_t row = 0; row < x.size(); ++row)
      if (position[row] < 0)
        x[row] = {};
  }

private:
  struct Pivot {
    int row, begin, end; // its column of L is [begin, end) of rows, lower and upper
    Block<n> block;      // the diagonal block; once factorised, the inverse of D's
  };

  std::vector<int> position; // of each row among the pivots
  std::vector<Pivot> pivots;
  std::vector<int> rows;
  std::vector<Block<n>> lower, upper; // the blocks of L, and their transposes
};
