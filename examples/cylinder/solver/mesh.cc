#include "mesh.h"

#include <deal.II/grid/grid_tools.h>
#include <deal.II/grid/manifold_lib.h>

#include "discretisation.h"

using namespace dealii;

namespace {

constexpr unsigned rows = 5; // cells across the channel, and along each side of the box
constexpr unsigned sectors = 4 * rows;
constexpr unsigned rings = 3;
constexpr unsigned columns = 12;
constexpr double box_length = 2 * center_x; // the rings end on this box
constexpr double column_growth = 1.12;
constexpr double wall_layer = 0.02;   // thickness of the innermost ring
constexpr double middle_share = 0.42; // the middle ring's share of the rest of the way to the box
constexpr types::manifold_id polar = 1;

// Corners of the sectors on the box, anticlockwise from its lower right corner.
Point<2> on_box(unsigned sector) {
  const Point<2> corners[] = {
      {box_length, 0.}, {box_length, channel_height}, {0., channel_height}, {0., 0.}};
  const unsigned side = sector / rows;
  const double along = double(sector % rows) / rows;
  return corners[side] + along * (corners[(side + 1) % 4] - corners[side]);
}

void add_cell(std::vector<CellData<2>> &cells, const std::array<unsigned, 4> &vertices) {
  cells.emplace_back();
  cells.back().vertices.assign(vertices.begin(), vertices.end());
}

void add_rings(std::vector<Point<2>> &vertices, std::vector<CellData<2>> &cells,
               const Point<2> &center, double radius) {
  vertices.resize((rings + 1) * sectors);
  for (unsigned sector = 0; sector < sectors; ++sector) {
    const double angle = 2 * numbers::PI * (double(sector) / sectors - 0.125);
    const Point<2> direction(std::cos(angle), std::sin(angle));
    const Point<2> layer = center + (radius + wall_layer) * direction;
    vertices[sector] = center + radius * direction;
    vertices[sectors + sector] = layer;
    vertices[2 * sectors + sector] = layer + middle_share * (on_box(sector) - layer);
    vertices[3 * sectors + sector] = on_box(sector);
  }
  for (unsigned ring = 0; ring < rings; ++ring)
    for (unsigned sector = 0; sector < sectors; ++sector) {
      const unsigned first = ring * sectors + sector;
      const unsigned next = ring * sectors + (sector + 1) % sectors;
      add_cell(cells, {{first, first + sectors, next, next + sectors}});
    }
}

void add_wake(std::vector<Point<2>> &vertices, std::vector<CellData<2>> &cells) {
  unsigned left = rings * sectors; // the box's right side
  for (unsigned column = 1; column <= columns; ++column) {
    const double share =
        (std::pow(column_growth, column) - 1) / (std::pow(column_growth, columns) - 1);
    const unsigned right = vertices.size();
    for (unsigned row = 0; row <= rows; ++row)
      vertices.emplace_back(box_length + share * (channel_length - box_length), on_box(row)[1]);
    for (unsigned row = 0; row < rows; ++row)
      add_cell(cells, {{left + row, right + row, left + row + 1, right + row + 1}});
    left = right;
  }
}

FaceKind boundary_at(const Point<2> &point) {
  constexpr double tolerance = 1e-10;
  if (point[0] < tolerance)
    return FaceKind::inflow;
  if (point[0] > channel_length - tolerance)
    return FaceKind::outflow;
  if (point[1] < tolerance || point[1] > channel_height - tolerance)
    return FaceKind::wall;
  return FaceKind::cylinder;
}

} // namespace

void make_mesh(Triangulation<2> &mesh, const Settings &settings) {
  const Point<2> center(center_x, settings.center_y);
  std::vector<Point<2>> vertices;
  std::vector<CellData<2>> cells;
  add_rings(vertices, cells, center, settings.radius);
  add_wake(vertices, cells);
  // Afterwards both cells of a face run along it in the same direction.
  GridTools::consistently_order_cells(cells);
  mesh.create_triangulation(vertices, cells, SubCellData());

  for (const auto &cell : mesh.active_cell_iterators())
    for (const auto &face : cell->face_iterators())
      if (face->at_boundary()) {
        const FaceKind kind = boundary_at(face->center());
        face->set_boundary_id(static_cast<types::boundary_id>(kind));
        if (kind == FaceKind::cylinder)
          cell->set_all_manifold_ids(polar);
      }
  mesh.set_manifold(polar, PolarManifold<2>(center));
  mesh.refine_global(settings.refinements);
}
