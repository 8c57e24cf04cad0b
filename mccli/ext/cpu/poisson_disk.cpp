#include "cpu/poisson_sampler.h"

namespace mccli {

template <class Real>
void poisson_disk(const Context&, Clouds<Real> clouds, const double* radii, uint64_t seed,
                  uint8_t* keep) {
  std::fill_n(keep, clouds.starts[clouds.count], 0);
  for_each_cloud(clouds.count, [&](int64_t cloud) {
    const int64_t start = clouds.starts[cloud], size = clouds.starts[cloud + 1] - start;
    const Real* points = clouds.points + 3 * start;
    if (size == 0) return;
    PoissonSampler(points, size, bounding_box(points, size), radii[cloud], seed).mark(keep + start);
  });
}

template void poisson_disk(const Context&, Clouds<float>, const double*, uint64_t, uint8_t*);
template void poisson_disk(const Context&, Clouds<double>, const double*, uint64_t, uint8_t*);

}  // namespace mccli
