#include "cpu/instruction_sets.h"

#include <stdexcept>

namespace mccli {
namespace {

std::vector<const Kernels*> supported() {
  std::vector<const Kernels*> tables{&baseline_kernels};
#ifdef MCCLI_X86
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return tables;
  tables.push_back(&avx2_kernels);
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
      __builtin_cpu_supports("avx512dq")) {
    tables.push_back(&avx512_kernels);
  }
#endif
  return tables;
}

const Kernels* active = supported().back();

}  // namespace

const Kernels& kernels() { return *active; }

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const Kernels* table : supported()) names.push_back(table->name);
  return names;
}

void use_instruction_set(const std::string& name) {
  for (const Kernels* table : supported()) {
    if (name != table->name) continue;
    active = table;
    return;
  }
  throw std::invalid_argument("this processor has no instruction set called " + name);
}

}  // namespace mccli
