// Chooses at run time among the builds of the vector kernels.
#pragma once

#include <string>
#include <vector>

#include "cpu/kernels/table.h"

namespace mccli {

const Kernels& kernels();
std::vector<std::string> instruction_sets();  // those that this processor runs, the best last
void use_instruction_set(const std::string& name);

}  // namespace mccli
