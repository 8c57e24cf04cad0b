// Runs each kernel on fixed inputs. With no argument it prints a digest of each result; given a
// file of those, it checks its own against them. answers.txt was printed on x86-64.
#include <cmath>
#include <cstdio>
#include <fstream>
#include <map>
#include <string>

#include "cpu/host_operations.h"
#include "cpu/instruction_sets.h"

using namespace mccli;
using Floats = std::vector<float>;

namespace {

constexpr int64_t kPoints = 700;
std::map<std::string, double> digests;

// Multiples of 1/256 from -1 to 1, so that distances are exact on every processor.
Floats drawn(int64_t size) {
  static uint32_t state = 1;
  Floats values(size);
  for (float& value : values) {
    state = state * 1664525 + 1013904223;
    value = (int(state >> 23) - 256) / 256.0f;
  }
  return values;
}

// A sum whose weights differ by place, so that an item in the wrong one shows.
template <class Items>
void record(const std::string& name, const Items& items) {
  double sum = 0, place = 0;
  for (const auto item : items) sum += item * (item + 0.5) * (1.5 + std::sin(++place));
  digests[name] = sum;
}

void convolve(Graph graph, Graph transposed, int channels, int width) {
  const Context context;
  const std::string size = "_" + std::to_string(channels);
  const Floats hidden = drawn(kSharedInputs * width), mix = drawn(width * channels);
  const Floats features = drawn(kPoints * channels), upstream = drawn(kPoints * channels);
  const SharedMlp mlp{hidden.data(), width};
  Floats out(features.size()), grad(features.size()), grad_hidden(hidden.size()),
      grad_mix(mix.size());
  shared_forward(context, graph, mlp, mix.data(), features.data(), channels, out.data());
  shared_backward(context, transposed, mlp, mix.data(), features.data(), upstream.data(), channels,
                  grad.data(), grad_hidden.data(), grad_mix.data());
  record("shared" + size, out);
  record("shared_features" + size, grad);
  record("shared_hidden" + size, grad_hidden);
  record("shared_mix" + size, grad_mix);

  Floats moments(features.size() * width);
  moments_forward(context, graph, mlp, features.data(), channels, moments.data());
  moments_backward(context, graph, mlp, features.data(), channels, drawn(moments.size()).data(),
                   grad_hidden.data());
  record("moments" + size, moments);
  record("moments_hidden" + size, grad_hidden);

  if (channels % (4 * kKernelsPerMlp)) return;
  const Floats parameters = drawn(grouped_parameters(8) * channels / kKernelsPerMlp);
  const GroupedMlps mlps{parameters.data(), 8, channels / kKernelsPerMlp};
  Floats grad_parameters(parameters.size());
  grouped_forward(context, graph, mlps, features.data(), out.data());
  grouped_backward(context, transposed, mlps, features.data(), upstream.data(), grad.data(),
                   grad_parameters.data());
  record("grouped" + size, out);
  record("grouped_features" + size, grad);
  record("grouped_parameters" + size, grad_parameters);
}

void run_kernels() {
  std::vector<std::vector<char>> pool;
  Context context;
  context.scratch = [&](std::size_t bytes) { return pool.emplace_back(bytes).data(); };
  const Floats points = drawn(3 * kPoints);
  const int64_t starts[] = {0, kPoints};
  const Clouds<float> cloud{points.data(), starts, 1};
  const double radius = 0.5, spacing = 0.25;

  std::vector<uint8_t> keep(kPoints);
  poisson_disk(context, cloud, &spacing, 3, keep.data());
  record("poisson", keep);

  std::vector<int64_t> offsets(kPoints + 1), back_offsets(kPoints + 1);
  std::vector<int32_t> indices;
  radius_search(context, cloud, cloud, &radius, 0, 0, offsets.data(), [&](int64_t edges) {
    indices.resize(edges);
    return indices.data();
  });
  record("offsets", offsets);
  record("indices", indices);

  const int64_t edges = indices.size();
  Floats samples(4 * edges), back_samples(4 * edges);
  std::vector<int32_t> back_indices(edges);
  const Graph graph{offsets.data(), indices.data(), samples.data(), kPoints, edges};
  density(context, points.data(), cloud, &radius, graph, 0.25f, samples.data());
  record("density", samples);
  transpose(context, graph, kPoints, back_offsets.data(), back_indices.data(), back_samples.data());
  const Graph back{back_offsets.data(), back_indices.data(), back_samples.data(), kPoints, edges};
  convolve(graph, back, 20, 8);
  convolve(graph, back, 64, 16);
}

void run_text() {
  const Floats numbers = drawn(300);
  const NumberColumn column{numbers.data(), 'f'};
  std::string text(numbers.size() * (kWidestNumber + 1), ' ');
  text.resize(format_rows(&column, 1, numbers.size(), ' ', text.data()));
  record("text", text);
  std::vector<double> values(numbers.size());
  uint8_t fractional;
  parse_rows(text.data(), find_rows(text.data(), text.size(), numbers.size(), ' '), 1, ' ',
             values.data(), &fractional);
  record("parsed", values);
}

}  // namespace

int main(int count, char** arguments) {
  run_kernels();
  run_text();
  if (count < 2) {
    for (const auto& [name, digest] : digests) std::printf("%s %.9g\n", name.c_str(), digest);
    return 0;
  }
  std::ifstream file(arguments[1]);
  std::string name;
  std::size_t passed = 0;
  for (double stored; file >> name >> stored;) {
    const double own = digests.at(name);
    const bool is_exact =
        name == "poisson" || name == "offsets" || name == "indices" || name == "text";
    const bool agrees = std::abs(own - stored) <= (is_exact ? 1e-8 : 1e-4) * std::abs(stored);
    if (!agrees) std::printf("%s is %.9g, not %.9g\n", name.c_str(), own, stored);
    passed += agrees;
  }
  std::printf("%zu passed, %zu failed\n", passed, digests.size() - passed);
  return passed != digests.size();
}
