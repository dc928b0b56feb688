// The channel with its cylinder.
#pragma once

#include <deal.II/grid/tria.h>

#include "settings.h"

// Rings of cells around the cylinder fill the front of the channel, and columns of growing
// length its wake. The topology is fixed and the vertices move smoothly with radius and
// position, so remeshing adds no noise to the outputs. Boundary ids are FaceKind values.
void make_mesh(dealii::Triangulation<2> &mesh, const Settings &settings);
