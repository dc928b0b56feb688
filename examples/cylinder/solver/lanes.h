// Arithmetic on several cells at once, and the small tensor products built on it.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#ifdef __AVX__
constexpr int lane_bytes = 32;
#else
constexpr int lane_bytes = 16;
#endif

// One number for each cell of a batch. GCC and Clang map it to a vector register.
using Lanes = double __attribute__((vector_size(lane_bytes)));
constexpr int n_lanes = lane_bytes / sizeof(double);

// Plain memory access: subscripting would rewrite the whole register for one lane.
inline double &lane_of(Lanes &lanes, int lane) { return reinterpret_cast<double *>(&lanes)[lane]; }
inline double lane_of(const Lanes &lanes, int lane) {
  return reinterpret_cast<const double *>(&lanes)[lane];
}

inline Lanes minimum(Lanes a, Lanes b) { return a < b ? a : b; }
inline Lanes maximum(Lanes a, Lanes b) { return a > b ? a : b; }
inline Lanes magnitude(Lanes a) { return maximum(a, -a); }

inline double sum_of_lanes(Lanes lanes) {
  double sum = 0;
  for (int lane = 0; lane < n_lanes; ++lane)
    sum += lanes[lane];
  return sum;
}

template <std::size_t size> using Values = std::array<Lanes, size>;

template <std::size_t size>
void set_lane(Values<size> &values, int lane, const std::vector<double> &numbers) {
  for (std::size_t i = 0; i < size; ++i)
    values[i][lane] = numbers[i];
}

// Four partial sums, so that an addition need not wait for the one before it.
template <std::size_t size> inline Lanes dot(const Values<size> &a, const Lanes *b) {
  Lanes sums[4] = {};
#pragma GCC unroll 128
  for (std::size_t i = 0; i < size; ++i)
    sums[i % 4] += a[i] * b[i];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// A one-dimensional operator that is the same in every cell.
template <int rows, int columns> struct Matrix {
  double entries[rows][columns];

  Matrix() = default;
  explicit Matrix(const std::vector<double> &by_row) {
    for (int i = 0; i < rows * columns; ++i)
      entries[i / columns][i % columns] = by_row[i];
  }

  Matrix<columns, rows> transposed() const {
    Matrix<columns, rows> result;
    for (int i = 0; i < rows; ++i)
      for (int j = 0; j < columns; ++j)
        result.entries[j][i] = entries[i][j];
    return result;
  }

  template <int stride> void apply(const Lanes *__restrict in, Lanes *__restrict out) const {
    Lanes sums[rows];
#pragma GCC unroll 16
    for (int i = 0; i < rows; ++i)
      sums[i] = entries[i][0] * in[0];
#pragma GCC unroll 16
    for (int j = 1; j < columns; ++j)
#pragma GCC unroll 16
      for (int i = 0; i < rows; ++i)
        sums[i] += entries[i][j] * in[j * stride];
#pragma GCC unroll 16
    for (int i = 0; i < rows; ++i)
      out[i * stride] = sums[i];
  }

  // Apply the operator to each line of a grid of values that is stored with x fastest.
  template <std::size_t size> auto along_x(const Values<size> &in) const {
    constexpr int lines = size / columns;
    Values<lines * rows> out;
#pragma GCC unroll 1
    for (int line = 0; line < lines; ++line)
      apply<1>(&in[line * columns], &out[line * rows]);
    return out;
  }

  template <std::size_t size> auto along_y(const Values<size> &in) const {
    constexpr int lines = size / columns;
    Values<lines * rows> out;
#pragma GCC unroll 1
    for (int line = 0; line < lines; ++line)
      apply<lines>(&in[line], &out[line]);
    return out;
  }

  template <std::size_t size> auto along_both(const Values<size> &in) const {
    return along_y(along_x(in));
  }
};
