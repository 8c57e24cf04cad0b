// Lists, for each target, the sources of its own cloud that are closer than the radius.
#include <optional>

#include "cpu/cell_grid.h"
#include "cpu/instruction_sets.h"

namespace mccli {
namespace {

// The lists of some targets, found in cell order and waiting to be copied to their rows.
struct Found {
  std::vector<int32_t> targets;
  std::vector<int32_t> indices;
};

struct Source {
  float position[3];
  int32_t row;
};

// Candidates by axis, as the vector kernel reads them.
struct Columns {
  std::vector<float> x, y, z;
  std::vector<int32_t> rows;
  int64_t size = 0;

  void make_room(int64_t more) {
    if (size + more + kWidestVector <= static_cast<int64_t>(rows.size())) return;
    rows.resize(2 * size + more + kWidestVector);
    for (auto* axis : {&x, &y, &z}) axis->resize(rows.size());
  }

  void add(Source source) {
    x[size] = source.position[0];
    y[size] = source.position[1];
    z[size] = source.position[2];
    rows[size++] = source.row;
  }

  void seal() {
    make_room(0);
    std::fill_n(&x[size], kWidestVector, INFINITY);
  }
};

// One cloud's search, whichever way its candidates are found.
struct Query {
  const float *sources, *targets;  // of all the clouds
  int64_t source_start, source_count, target_start, target_count;
  float squared_radius;
  Lattice lattice;
  int limit;
  int64_t* counts;
};

class Lister {
 public:
  Lister(const Query& query, Found& found, int64_t targets) : query_(query), found_(found) {
    found.targets.reserve(targets);
    found.indices.reserve(32 * targets);
  }

  void list(int64_t row, const float* at, const Columns& near) {
    if (list_.size() < near.rows.size()) list_.resize(near.rows.size());
    int64_t count = within_(at, near.x.data(), near.y.data(), near.z.data(), near.rows.data(),
                            near.size, query_.squared_radius, list_.data());
    if (query_.limit > 0 && count > query_.limit) count = thin(at, count);
    query_.counts[row] = count;
    found_.targets.push_back(row);
    found_.indices.insert(found_.indices.end(), list_.data(), list_.data() + count);
  }

 private:
  // A random subset keeps the estimate unbiased; the nearest or the first few would not.
  int64_t thin(const float* target, int64_t count) {
    const uint32_t own = query_.lattice.draw(target);
    ranks_.resize(count);
    for (int64_t i = 0; i < count; ++i) {
      const uint32_t other = query_.lattice.draw(query_.sources + 3 * int64_t{list_[i]});
      ranks_[i] = neighbour_rank(own, other, list_[i]);
    }
    std::nth_element(ranks_.begin(), ranks_.begin() + query_.limit, ranks_.end());
    std::transform(ranks_.begin(), ranks_.begin() + query_.limit, list_.begin(), row_of);
    return query_.limit;
  }

  const Query& query_;
  Found& found_;
  const decltype(Kernels::within) within_ = kernels().within;
  std::vector<int32_t> list_;
  std::vector<uint64_t> ranks_;
};

// Testing every source beats looking up 27 cells until there are about this many.
constexpr int64_t kFewSources = 2048;

std::vector<Found> search_all(const Query& query) {
  constexpr int64_t kGrain = 512;
  Columns all;
  all.make_room(query.source_count);
  for (int64_t row = query.source_start; all.size < query.source_count; ++row) {
    const float* at = query.sources + 3 * row;
    all.add({{at[0], at[1], at[2]}, static_cast<int32_t>(row)});
  }
  all.seal();
  std::vector<Found> blocks(block_count(query.target_count, kGrain));
  parallel_blocks(query.target_count, kGrain, [&](int64_t begin, int64_t end) {
    Lister lister(query, blocks[begin / kGrain], end - begin);
    for (int64_t row = query.target_start + begin; row < query.target_start + end; ++row) {
      lister.list(row, query.targets + 3 * row, all);
    }
  });
  return blocks;
}

std::vector<Found> search_cells(const Query& query) {
  const float* sources = query.sources + 3 * query.source_start;
  const float* targets = query.targets + 3 * query.target_start;
  const CellKeys keys(query.lattice, bounding_box(sources, query.source_count));
  const CellGrid grid(keys, sources, query.source_count);
  Buffer<Source> sorted(query.source_count);
  parallel_blocks(query.source_count, 1 << 15, [&](int64_t begin, int64_t end) {
    for (int64_t place = begin; place < end; ++place) {
      const float* at = sources + 3 * int64_t{grid.row(place)};
      sorted[place] = {{at[0], at[1], at[2]}, int32_t(query.source_start + grid.row(place))};
    }
  });

  const bool same = sources == targets && query.source_count == query.target_count;
  std::optional<CellGrid> own_grid;
  if (!same) own_grid.emplace(keys, targets, query.target_count);
  const CellGrid& homes = same ? grid : *own_grid;
  const int64_t grain = std::clamp<int64_t>(2048 * homes.cells() / query.target_count, 1, 512);
  std::vector<Found> blocks(block_count(homes.cells(), grain));
  parallel_blocks(homes.cells(), grain, [&](int64_t first, int64_t last) {
    Lister lister(query, blocks[first / grain], homes.begin(last) - homes.begin(first));
    Columns near;
    for (int64_t home = first; home < last; ++home) {
      near.size = 0;
      keys.around(homes.key(home), [&](uint32_t key) {
        const int32_t cell = grid.find(key);
        if (cell == CellGrid::kEmpty) return;
        near.make_room(grid.end(cell) - grid.begin(cell));
        for (int64_t place = grid.begin(cell); place < grid.end(cell); ++place)
          near.add(sorted[place]);
      });
      near.seal();
      for (int64_t place = homes.begin(home); place < homes.end(home); ++place) {
        const int64_t row = homes.row(place);
        lister.list(query.target_start + row, same ? sorted[place].position : targets + 3 * row,
                    near);
      }
    }
  });
  return blocks;
}

}  // namespace

void radius_search(const Context&, Clouds<float> sources, Clouds<float> targets,
                   const double* radii, int limit, uint64_t seed, int64_t* offsets,
                   const std::function<int32_t*(int64_t)>& allocate_indices) {
  const int64_t rows = targets.starts[targets.count];
  std::fill_n(offsets, rows + 1, 0);
  std::vector<std::vector<Found>> clouds(targets.count);
  for_each_cloud(targets.count, [&](int64_t cloud) {
    const int64_t from = sources.starts[cloud], available = sources.starts[cloud + 1] - from;
    const int64_t start = targets.starts[cloud], size = targets.starts[cloud + 1] - start;
    if (size == 0 || available == 0) return;
    const double radius = radii[cloud];
    const Query query{sources.points,
                      targets.points,
                      from,
                      available,
                      start,
                      size,
                      static_cast<float>(radius * radius),
                      search_lattice(radius, seed),
                      limit,
                      offsets + 1};
    clouds[cloud] = available <= kFewSources ? search_all(query) : search_cells(query);
  });
  for (int64_t row = 0; row < rows; ++row) offsets[row + 1] += offsets[row];

  int32_t* indices = allocate_indices(offsets[rows]);
  for_each_cloud(targets.count, [&](int64_t cloud) {
    parallel_tasks(clouds[cloud].size(), [&](int64_t block) {
      const Found found = std::move(clouds[cloud][block]);
      const int32_t* next = found.indices.data();
      for (int32_t row : found.targets) {
        const int64_t count = offsets[row + 1] - offsets[row];
        std::copy_n(next, count, indices + offsets[row]);
        next += count;
      }
    });
  });
}

}  // namespace mccli
