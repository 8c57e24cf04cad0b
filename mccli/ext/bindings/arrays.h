// The arrays that cross from Python: NumPy's, or anything else that speaks DLPack.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <stdexcept>

#include "common/operations.h"

namespace mccli {

namespace nb = nanobind;

#ifdef MCCLI_DEVICE_MEMORY
using Memory = nb::device::cuda;
#else
using Memory = nb::device::cpu;
#endif

template <class Item, nb::ssize_t... Shape>
using Array = nb::ndarray<Item, nb::shape<Shape...>, nb::c_contig, Memory>;
template <class Item, nb::ssize_t... Shape>
using HostArray = nb::ndarray<Item, nb::shape<Shape...>, nb::c_contig, nb::device::cpu>;

using WithoutGil = nb::call_guard<nb::gil_scoped_release>;

template <class AnyArray>
int64_t rows_of(const AnyArray& array) {
  return static_cast<int64_t>(array.shape(0));
}

inline void require(bool holds, const char* otherwise) {
  if (!holds) throw std::invalid_argument(otherwise);
}

void bind_operations(nb::module_&);
void bind_prediction(nb::module_&);

}  // namespace mccli
