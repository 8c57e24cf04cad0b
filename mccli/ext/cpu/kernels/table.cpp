// Compiled once for each instruction set, with MCCLI_SET as its name.
//
// The kernels have internal linkage and use no templates of the standard library. Otherwise the
// linker could hand an AVX-512 copy of a function to code that must run on any processor.
#include "cpu/kernels/density.h"
#include "cpu/kernels/group_maxima.h"
#include "cpu/kernels/grouped_mlp.h"
#include "cpu/kernels/neighbour_lists.h"
#include "cpu/kernels/patch_layers.h"
#include "cpu/kernels/patch_planes.h"
#include "cpu/kernels/rank.h"
#include "cpu/kernels/row_layers.h"
#include "cpu/kernels/shared_mlp.h"
#include "cpu/kernels/within.h"

#define MCCLI_TABLE(set)                                \
  const Kernels set##_kernels = {#set,                  \
                                 within,                \
                                 rank_order,            \
                                 fit_plane_rows,        \
                                 describe_patch_rows,   \
                                 height_moments,        \
                                 dense_rows,            \
                                 weigh_by_density,      \
                                 shared_rows,           \
                                 shared_gradient_rows,  \
                                 moment_rows,           \
                                 moment_gradient_rows,  \
                                 grouped_rows,          \
                                 grouped_gradient_rows, \
                                 group_maximum,         \
                                 group_gradient,        \
                                 within_spans,          \
                                 lowest_ranks,          \
                                 dense_block,           \
                                 layer_norm_rows,       \
                                 affine_rows,           \
                                 relu_rows,             \
                                 add_rows}
#define MCCLI_EXPANDED_TABLE(set) MCCLI_TABLE(set)

namespace mccli {
MCCLI_EXPANDED_TABLE(MCCLI_SET);
}
