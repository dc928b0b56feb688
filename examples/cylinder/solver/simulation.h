// The time loop.
#pragma once

#include "discretisation.h"
#include "history.h"

// Advances from rest to the end time and returns the number of steps. Throws on blow-up.
long simulate(const Settings &settings, const Discretisation &discretisation, History &history);
