#pragma once

#include <vector>

#include "cpu/host_operations.h"
#include "cpu/vector3.h"

namespace mccli {

// For each point, from -1 if all the free space is behind it, to 1 if it is all in front.
std::vector<float> roomier_side(const Surface&);

}  // namespace mccli
