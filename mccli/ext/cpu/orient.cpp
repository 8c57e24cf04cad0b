// Gives unoriented normals their signs.
//
// Looking at the cloud from all round tells which side of each point is exposed. Regions then grow
// along the surest links between neighbours, carrying those votes. Two regions that each know their
// outside and disagree never join, which is what keeps the two faces of a thin plate apart.
//
// Terrain is better seen from below than through its trees, so there the votes mislead. A region
// of which much lies open to the sky therefore faces up, whatever they say.
//
// Indoors the regions grow in the same way, and the votes go to the side with more free space.
#include <numeric>

#include "cpu/free_space.h"
#include "cpu/radix_sort.h"
#include "cpu/splats.h"

namespace mccli {
namespace {

constexpr int kViews = 16;
constexpr int kDoubtBits = 10;
// In a sparser cloud the underside of a thin part shows through from above.
constexpr int kFewestForSky = 4096;
constexpr int kSmallestSkyRegion = 256;

// How often each side of a point, or of a region, was seen.
struct Votes {
  float front = 0, back = 0;

  float lead() const { return front - back; }
  bool decided() const { return std::abs(lead()) > 0.7f * (front + back) + 8; }
  void add(Votes other, bool flipped) {
    front += flipped ? other.back : other.front;
    back += flipped ? other.front : other.back;
  }
};

// A point's or a region's area, and that area as it would be seen from above.
struct Areas {
  double whole = 0, level = 0;
  double facing_up = 0, under_sky = 0;  // negative where the normals point down

  bool open_to_sky() const { return std::abs(under_sky) > 0.3 * level && level > 0.15 * whole; }
  void add(const Areas& other, bool flipped) {
    whole += other.whole, level += other.level;
    facing_up += flipped ? -other.facing_up : other.facing_up;
    under_sky += flipped ? -other.under_sky : other.under_sky;
  }
};

// Views come in opposite pairs, so a flat open sheet gets equal votes on both sides.
Vector3 view_direction(int index) {
  const float height = (index / 2 + 0.5f) / (kViews / 2), turn = 2.39996323f * (index / 2);
  const float ring = std::sqrt(1 - height * height);
  return Vector3{ring * std::cos(turn), ring * std::sin(turn), height} * (index % 2 ? -1 : 1);
}

std::vector<Votes> look_from_all_round(const Surface& surface, const Splats& splats) {
  std::vector<uint8_t> seen(kViews * surface.size);
  parallel_tasks(kViews, [&](int64_t view) {
    splats.visible_from(view_direction(view), &seen[view * surface.size]);
  });
  std::vector<Votes> votes(surface.size);
  for (int view = 0; view < kViews; ++view) {
    const Vector3 direction = view_direction(view);
    for (int64_t i = 0; i < surface.size; ++i) {
      // A grazing view says little.
      const float facing = Vector3::at(surface.normals, i).dot(direction);
      const float weight = seen[view * surface.size + i] * std::max(0.0f, std::abs(facing) - 0.25f);
      votes[i].add({weight, 0}, facing < 0);
    }
  }
  return votes;
}

// Capped, so that a stray point does not outweigh a surface.
std::vector<Areas> point_areas(const Surface& surface, const Splats& splats, Vector3 up) {
  std::vector<float> sizes(surface.size);
  for (int64_t i = 0; i < surface.size; ++i) {
    const int32_t farthest = surface.neighbours[(i + 1) * surface.k - 1];
    const Vector3 reach = Vector3::at(surface.points, farthest) - Vector3::at(surface.points, i);
    sizes[i] = reach.dot(reach);
  }
  std::vector<float> ranked = sizes;
  const auto cap = ranked.begin() + surface.size * 19 / 20;
  std::nth_element(ranked.begin(), cap, ranked.end());

  std::vector<uint8_t> sees_sky(surface.size);
  if (surface.size >= kFewestForSky) splats.visible_from(up, sees_sky.data());
  std::vector<Areas> areas(surface.size);
  for (int64_t i = 0; i < surface.size; ++i) {
    const float whole = std::min(sizes[i], *cap);
    const float facing = Vector3::at(surface.normals, i).dot(up) * whole;
    areas[i] = {whole, std::abs(facing), facing, facing * sees_sky[i]};
  }
  return areas;
}

// From -1, surely opposed, to 1, surely alike. On a circular arc from one point to the other, a
// normal turns into its mirror image; where that and plain comparison differ, the link is unsure.
float agreement(const Surface& surface, int64_t i, int64_t j) {
  const Vector3 a = Vector3::at(surface.normals, i), b = Vector3::at(surface.normals, j);
  const Vector3 link = (Vector3::at(surface.points, j) - Vector3::at(surface.points, i)).unit({});
  const float rise_a = a.dot(link), rise_b = b.dot(link);
  const float steepness = std::max(std::abs(rise_a), std::abs(rise_b));
  return (a.dot(b) - rise_a * rise_b) * (1 - 0.5f * steepness);
}

// Union-find in which each point knows whether it is flipped against its region's root.
class Regions {
 public:
  Regions(std::vector<Votes> votes, std::vector<Areas> areas)
      : votes_(std::move(votes)),
        areas_(std::move(areas)),
        parent_(votes_.size()),
        size_(votes_.size(), 1),
        flipped_(votes_.size()) {
    std::iota(parent_.begin(), parent_.end(), 0);
  }

  int32_t root(int32_t point) {
    if (parent_[point] == point) return point;
    const int32_t above = parent_[point];
    parent_[point] = root(above);
    flipped_[point] ^= flipped_[above];
    return parent_[point];
  }

  bool flipped(int32_t point) const { return flipped_[point]; }  // valid after root(point)

  bool is_inside_out(int32_t root) const {
    const Votes& votes = votes_[root];
    const Areas& areas = areas_[root];
    if (open_to_sky(root)) return areas.under_sky < 0;
    // A closed region's normals cancel, and leave the choice to the votes. One that mostly faces
    // one way overrules them, unless one side is all but hidden.
    const double openness = votes.decided() ? 0 : areas.facing_up / (areas.whole + 1e-300);
    const double outside = votes.lead() / (votes.front + votes.back + 1);
    return outside + openness * (0.1 + 1.5 * openness * openness) < 0;
  }

  void join(int32_t i, int32_t j, bool opposed) {
    int32_t a = root(i), b = root(j);
    if (a == b) return;
    opposed ^= flipped_[i] ^ flipped_[j];
    const bool contradicts = (votes_[a].lead() * votes_[b].lead() < 0) != opposed;
    if (contradicts && votes_[a].decided() && votes_[b].decided()) return;
    const bool upends = (areas_[a].under_sky * areas_[b].under_sky < 0) != opposed;
    if (upends && open_to_sky(a) && open_to_sky(b)) return;
    if (size_[a] < size_[b]) std::swap(a, b);
    parent_[b] = a;
    size_[a] += size_[b];
    flipped_[b] = opposed;
    votes_[a].add(votes_[b], opposed);
    areas_[a].add(areas_[b], opposed);
  }

 private:
  bool open_to_sky(int32_t root) const {
    return size_[root] >= kSmallestSkyRegion && areas_[root].open_to_sky();
  }

  std::vector<Votes> votes_;
  std::vector<Areas> areas_;
  std::vector<int32_t> parent_, size_;
  std::vector<uint8_t> flipped_;
};

void grow(const Surface& surface, Regions& regions) {
  const int64_t links = surface.size * surface.k;
  Buffer<uint64_t> order(links);
  parallel_blocks(links, 1 << 14, [&](int64_t begin, int64_t end) {
    for (int64_t link = begin; link < end; ++link) {
      const float alike = agreement(surface, link / surface.k, surface.neighbours[link]);
      const uint32_t doubt = std::clamp(1 - std::abs(alike), 0.0f, 1.0f) * ((1 << kDoubtBits) - 1);
      order[link] = keyed(doubt, link) | uint64_t{alike < 0} << 63;
    }
  });
  radix_sort(order, links, kDoubtBits);
  for (int64_t place = 0; place < links; ++place) {
    const uint32_t link = row_of(order[place]);
    regions.join(link / surface.k, surface.neighbours[link], order[place] >> 63);
  }
}

void put_signs(const Surface& surface, Regions regions, float* signs) {
  grow(surface, regions);
  for (int32_t i = 0; i < surface.size; ++i) {
    const bool inside_out = regions.is_inside_out(regions.root(i));
    signs[i] = regions.flipped(i) != inside_out ? -1 : 1;
  }
}

}  // namespace

void orient(Surface surface, const float* preferred, float* signs) {
  const Splats splats(surface, 0.1f);
  const Vector3 up = Vector3::at(preferred, 0);
  put_signs(surface, {look_from_all_round(surface, splats), point_areas(surface, splats, up)},
            signs);
}

void orient_inward(Surface surface, float* signs) {
  std::vector<Votes> votes;
  for (const float lead : roomier_side(surface)) {
    votes.push_back({std::max(0.0f, lead), std::max(0.0f, -lead)});
  }
  put_signs(surface, {std::move(votes), std::vector<Areas>(surface.size)}, signs);
}

}  // namespace mccli
