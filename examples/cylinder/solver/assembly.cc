// Fills a Discretisation from deal.II's mesh, mapping and elements.
#include <deal.II/base/polynomial.h>
#include <deal.II/base/quadrature_lib.h>
#include <deal.II/fe/fe_dgq.h>
#include <deal.II/fe/fe_values.h>
#include <deal.II/fe/mapping_q.h>

#include "discretisation.h"
#include "mesh.h"

using namespace dealii;

namespace {

using CellIterator = Triangulation<2>::cell_iterator;

// The Lagrange polynomials on n Gauss points, or their derivatives, at the given points.
Numbers tabulate(unsigned n, const std::vector<Point<1>> &points, unsigned derivative = 0) {
  const auto basis = Polynomials::generate_complete_Lagrange_basis(QGauss<1>(n).get_points());
  Numbers table, values(derivative + 1);
  for (const auto &point : points)
    for (const auto &polynomial : basis) {
      polynomial.value(point[0], values);
      table.push_back(values.back());
    }
  return table;
}

Basis make_basis(int degree) {
  const unsigned n = degree + 1;
  const QGauss<1> nodes(n), fine(fine_points(degree));
  return {nodes.get_weights(),
          tabulate(n, nodes.get_points(), 1),
          tabulate(n, {Point<1>(0.), Point<1>(1.)}),
          tabulate(n, fine.get_points()),
          tabulate(n, fine.get_points(), 1),
          tabulate(n - 1, nodes.get_points())};
}

// A Gauss rule on a cell and on its faces.
struct Rule {
  Rule(const Mapping<2> &mapping, const FiniteElement<2> &element, unsigned n, UpdateFlags flags)
      : inside(mapping, element, QGauss<2>(n),
               flags | update_JxW_values | update_inverse_jacobians),
        on_face(mapping, element, QGauss<1>(n), flags | update_JxW_values | update_normal_vectors) {
  }

  FEValues<2> inside;
  FEFaceValues<2> on_face;
};

Metric make_metric(const CellIterator &cell, Rule &rule) {
  Metric metric;
  rule.inside.reinit(cell);
  for (const unsigned q : rule.inside.quadrature_point_indices()) {
    const double weight = rule.inside.JxW(q);
    metric.volume.push_back(weight);
    for (unsigned r = 0; r < 2; ++r)
      for (unsigned d = 0; d < 2; ++d)
        metric.inverse_jacobian[r][d].push_back(weight * rule.inside.inverse_jacobian(q)[r][d]);
  }
  for (const unsigned f : cell->face_indices()) {
    rule.on_face.reinit(cell, f);
    for (const unsigned q : rule.on_face.quadrature_point_indices())
      for (unsigned d = 0; d < 2; ++d)
        metric.normal[d].push_back(rule.on_face.JxW(q) * rule.on_face.normal_vector(q)[d]);
  }
  return metric;
}

// The hybridised interior penalty form of -Laplace, for cell values u, v and traces U, V:
//   (grad u, grad v) - <du/dn, v - V> - <u - U, dv/dn> + penalty <u - U, v - V>
Numbers make_laplacian(const CellIterator &cell, Rule &rule) {
  auto &[inside, on_face] = rule;
  const unsigned n = on_face.n_quadrature_points, n_inside = n * n, size = n_inside + 4 * n;
  Numbers matrix(size * size);

  inside.reinit(cell);
  double area = 0;
  for (const unsigned q : inside.quadrature_point_indices()) {
    area += inside.JxW(q);
    for (unsigned i = 0; i < n_inside; ++i) {
      const Tensor<1, 2> weighted = inside.shape_grad(i, q) * inside.JxW(q);
      for (unsigned j = 0; j < n_inside; ++j)
        matrix[i * size + j] += weighted * inside.shape_grad(j, q);
    }
  }

  for (const unsigned f : cell->face_indices()) {
    on_face.reinit(cell, f);
    // Twice the bound of the trace inequality on a rectangle, to allow for distorted cells.
    const double penalty = 2 * n * n * cell->face(f)->measure() / area;
    for (const unsigned q : on_face.quadrature_point_indices()) {
      Numbers jump(size), slope(size);
      for (unsigned i = 0; i < n_inside; ++i) {
        jump[i] = on_face.shape_value(i, q);
        slope[i] = on_face.shape_grad(i, q) * on_face.normal_vector(q);
      }
      jump[n_inside + f * n + q] = -1;
      const double weight = on_face.JxW(q);
      for (unsigned i = 0; i < size; ++i)
        for (unsigned j = 0; j < size; ++j)
          matrix[i * size + j] +=
              weight * ((penalty * jump[i] - slope[i]) * jump[j] - jump[i] * slope[j]);
    }
  }
  return matrix;
}

Face describe_face(const CellIterator &cell, unsigned f) {
  const int index = cell->face_index(f);
  if (cell->at_boundary(f))
    return {index, FaceKind(cell->face(f)->boundary_id()), int(cell->active_cell_index()), int(f)};
  return {index, FaceKind::interior, int(cell->neighbor(f)->active_cell_index()),
          int(cell->neighbor_of_neighbor(f))};
}

// The L2 projection keeps the flow rate of a profile that is too rough for the face.
void project_inflow(const Inflow &inflow, double y_start, double y_end, unsigned n, double *trace) {
  const QIterated<1> dense(QGauss<1>(n), 64);
  const QGauss<1> nodes(n);
  const Numbers values = tabulate(n, dense.get_points());
  for (unsigned q = 0; q < dense.size(); ++q) {
    const double velocity = inflow.peak_at(y_start + dense.point(q)[0] * (y_end - y_start));
    for (unsigned i = 0; i < n; ++i)
      trace[i] += velocity * values[q * n + i] * dense.weight(q) / nodes.weight(i);
  }
}

// Adds the weights that evaluate a trace on the cylinder where it crosses the line through
// the centre: +1 in front, -1 behind. Two faces that meet there count half each.
void add_pressure_probe(const Tensor<1, 2> &start, const Tensor<1, 2> &end, unsigned n,
                        double *trace) {
  constexpr double tolerance = 1e-9;
  const double from = std::atan(start[1] / start[0]), to = std::atan(end[1] / end[0]);
  const double along = from / (from - to);
  if (start[0] * end[0] < tolerance || std::abs(along - 0.5) > 0.5 + tolerance)
    return;
  const double share = std::abs(along - 0.5) > 0.5 - tolerance ? 0.5 : 1;
  const Numbers values = tabulate(n, {Point<1>(along)});
  for (unsigned i = 0; i < n; ++i)
    trace[i] += (start[0] < 0 ? share : -share) * values[i];
}

} // namespace

Discretisation discretise(const Settings &settings, const Inflow &inflow) {
  Triangulation<2> mesh;
  make_mesh(mesh, settings);

  const unsigned n = settings.degree + 1;
  const Point<2> center(center_x, settings.center_y);
  const MappingQ<2> mapping(settings.degree);
  const FE_DGQArbitraryNodes<2> element{QGauss<1>(n)};
  Rule nodes(mapping, element, n, update_values | update_gradients);
  Rule fine(mapping, element, fine_points(settings.degree), update_default);

  Discretisation result{make_basis(settings.degree), {}, int(mesh.n_raw_faces())};
  for (const auto &cell : mesh.active_cell_iterators()) {
    Cell &data = result.cells.emplace_back();
    data.nodes = make_metric(cell, nodes);
    data.fine = make_metric(cell, fine);
    data.laplacian = make_laplacian(cell, nodes);
    data.inflow = data.front_to_back = Numbers(4 * n);
    for (const unsigned f : cell->face_indices()) {
      data.faces[f] = describe_face(cell, f);
      const Point<2> start = cell->face(f)->vertex(0), end = cell->face(f)->vertex(1);
      if (data.faces[f].kind == FaceKind::inflow)
        project_inflow(inflow, start[1], end[1], n, &data.inflow[f * n]);
      if (data.faces[f].kind == FaceKind::cylinder)
        add_pressure_probe(start - center, end - center, n, &data.front_to_back[f * n]);
    }
  }
  return result;
}
