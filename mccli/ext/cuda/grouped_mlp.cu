// The paper's convolution, with an MLP 3 -> H -> H -> 8 for every 8 kernels.
//
//   out[i, k M + m] = sum_j w_ij f[j, k M + m] g_m(d_ij)[k]
//
// A block holds 8 neighbouring MLPs in shared memory. Each thread runs one of them in registers,
// so 8 threads read 8 neighbouring channels.
#include "cuda/runtime.cuh"

namespace mccli {
namespace {

constexpr int kMlpsPerBlock = 8;
constexpr int K = kKernelsPerMlp;

__device__ int own_column() { return threadIdx.x % kMlpsPerBlock; }
__device__ int own_slot() { return threadIdx.x / kMlpsPerBlock; }
__device__ int own_mlp() { return blockIdx.y * kMlpsPerBlock + own_column(); }

template <int H>
class Mlp {
 public:
  static constexpr int kSecond = 4 * H, kThird = kSecond + (H + 1) * H;
  static constexpr int kSize = grouped_parameters(H), kFloats = kSize * kMlpsPerBlock;

  // Every thread of the block must make one.
  __device__ explicit Mlp(GroupedMlps mlps) : weights_(shared_memory() + own_column()) {
    for (int p = own_slot(); p < kSize; p += blockDim.x / kMlpsPerBlock) {
      weights_[p * kMlpsPerBlock] =
          own_mlp() < mlps.count ? mlps.parameters[p * mlps.count + own_mlp()] : 0;
    }
    __syncthreads();
  }

  __device__ void hidden_layers(const float* sample, float* one, float* two) const {
    const float offset[3] = {sample[0], sample[1], sample[2]};
    dense<3, H>(0, offset, one, 0);
    dense<H, H>(kSecond, one, two, 0);
  }

  __device__ void last_layer(const float* two, float* kernels) const {
    dense<H, K>(kThird, two, kernels, -INFINITY);
  }

  // The gradient of a layer's input, which came out of a ReLU.
  template <int Outputs>
  __device__ void input_gradient(int layer, const float* in, const float* grad_out,
                                 float* grad) const {
#pragma unroll
    for (int i = 0; i < H; ++i) {
      float sum = 0;
#pragma unroll
      for (int o = 0; o < Outputs; ++o) sum += weight(layer + i * Outputs + o) * grad_out[o];
      grad[i] = in[i] > 0 ? sum : 0;
    }
  }

 private:
  // Volatile, or the compiler would hoist hundreds of weights out of the edge loop and spill them.
  __device__ float weight(int p) const {
    return static_cast<const volatile float*>(weights_)[p * kMlpsPerBlock];
  }

  template <int Inputs, int Outputs>
  __device__ void dense(int layer, const float* in, float* out, float floor) const {
#pragma unroll
    for (int o = 0; o < Outputs; ++o) {
      float sum = weight(layer + Inputs * Outputs + o);
#pragma unroll
      for (int i = 0; i < Inputs; ++i) sum += weight(layer + i * Outputs + o) * in[i];
      out[o] = sum < floor ? floor : sum;
    }
  }

  float* weights_;
};

template <int H>
__global__ void convolve(Graph graph, GroupedMlps mlps, const float* features, float* out) {
  const Mlp<H> mlp(mlps);
  const int64_t row = thread_number() / kMlpsPerBlock;
  if (row >= graph.rows || own_mlp() >= mlps.count) return;
  float sums[K] = {};
  for (int64_t edge = graph.offsets[row]; edge < graph.offsets[row + 1]; ++edge) {
    const float* sample = graph.samples + 4 * edge;
    const float* source = features + int64_t{graph.indices[edge]} * K * mlps.count + own_mlp();
    float one[H], two[H], kernels[K];
    mlp.hidden_layers(sample, one, two);
    mlp.last_layer(two, kernels);
#pragma unroll
    for (int k = 0; k < K; ++k) sums[k] += kernels[k] * source[k * mlps.count] * sample[3];
  }
#pragma unroll
  for (int k = 0; k < K; ++k) out[(row * K + k) * mlps.count + own_mlp()] = sums[k];
}

// What one edge leaves in shared memory: each layer's inputs and a 1, and its outputs' gradients.
template <int H>
struct Trace {
  static constexpr int kOffset = 0, kOne = 4, kTwo = kOne + H + 1;
  static constexpr int kGradOne = kTwo + H + 1, kGradTwo = kGradOne + H, kGradOut = kGradTwo + H;
  static constexpr int kSize = kGradOut + K;
  static constexpr int kSlots = H == 16 ? 8 : 16;  // edges at a time, as shared memory allows
  static constexpr int kThreads = kSlots * kMlpsPerBlock;

  __device__ static float& at(int value, int slot) {
    return shared_memory()[Mlp<H>::kFloats + value * kThreads + slot * kMlpsPerBlock +
                           own_column()];
  }

  template <int Count>
  __device__ static void put(int first, const float* values) {
#pragma unroll
    for (int i = 0; i < Count; ++i) at(first + i, own_slot()) = values[i];
  }

  // A parameter's gradient is the product of one input and one output gradient.
  __device__ static float gradient(int p, int slots) {
    const bool third = p >= Mlp<H>::kThird, second = p >= Mlp<H>::kSecond;
    const int outputs = third ? K : H, local = p - (third    ? Mlp<H>::kThird
                                                    : second ? Mlp<H>::kSecond
                                                             : 0);
    const int input = (third ? kTwo : second ? kOne : kOffset) + local / outputs;
    const int output = (third ? kGradOut : second ? kGradTwo : kGradOne) + local % outputs;
    float sum = 0;
    for (int slot = 0; slot < slots; ++slot) sum += at(input, slot) * at(output, slot);
    return sum;
  }
};

// No thread could hold the sums of a whole MLP. So threads first take an edge each, and then a few
// parameters each, which they sum over the block's edges.
template <int H>
__global__ void parameter_gradients(Graph transposed, GroupedMlps mlps, const float* features,
                                    const float* grad_out, float* parts) {
  using T = Trace<H>;
  constexpr int kOwned = (Mlp<H>::kSize + T::kSlots - 1) / T::kSlots;
  const Mlp<H> mlp(mlps);
  const bool is_real = own_mlp() < mlps.count;
  T::at(T::kOffset + 3, own_slot()) = T::at(T::kOne + H, own_slot()) =
      T::at(T::kTwo + H, own_slot()) = 1;
  float sums[kOwned] = {};
  for (int64_t first = int64_t{blockIdx.x} * T::kSlots; first < transposed.edges;
       first += int64_t{gridDim.x} * T::kSlots) {
    const int slots =
        transposed.edges - first < T::kSlots ? int(transposed.edges - first) : T::kSlots;
    if (is_real && own_slot() < slots) {
      const int64_t edge = first + own_slot(), channels = K * mlps.count;
      const float* sample = transposed.samples + 4 * edge;
      const float* own = features + range_of(transposed.offsets, transposed.rows, edge) * channels;
      const float* upstream = grad_out + transposed.indices[edge] * channels;
      float one[H], two[H], grad_one[H], grad_two[H], grad[K];
      mlp.hidden_layers(sample, one, two);
#pragma unroll
      for (int k = 0; k < K; ++k) {
        grad[k] =
            sample[3] * own[k * mlps.count + own_mlp()] * upstream[k * mlps.count + own_mlp()];
      }
      mlp.template input_gradient<K>(Mlp<H>::kThird, two, grad, grad_two);
      mlp.template input_gradient<H>(Mlp<H>::kSecond, one, grad_two, grad_one);
      T::template put<3>(T::kOffset, sample);
      T::template put<H>(T::kOne, one);
      T::template put<H>(T::kTwo, two);
      T::template put<H>(T::kGradOne, grad_one);
      T::template put<H>(T::kGradTwo, grad_two);
      T::template put<K>(T::kGradOut, grad);
    }
    __syncthreads();
#pragma unroll
    for (int i = 0; i < kOwned; ++i) {
      const int p = i * T::kSlots + own_slot();
      if (is_real && p < Mlp<H>::kSize) sums[i] += T::gradient(p, slots);
    }
    __syncthreads();
  }
#pragma unroll
  for (int i = 0; i < kOwned; ++i) {
    const int p = i * T::kSlots + own_slot();
    if (is_real && p < Mlp<H>::kSize) {
      parts[(int64_t{blockIdx.x} * Mlp<H>::kSize + p) * mlps.count + own_mlp()] = sums[i];
    }
  }
}

template <int H>
void forward(const Gpu& gpu, Graph graph, GroupedMlps mlps, const float* features, float* out) {
  const dim3 grid(blocks_for(graph.rows, kBlock / kMlpsPerBlock),
                  blocks_for(mlps.count, kMlpsPerBlock));
  gpu.launch(convolve<H>, grid, kBlock, Mlp<H>::kFloats * sizeof(float), graph, mlps, features,
             out);
}

template <int H>
void backward(const Gpu& gpu, Graph transposed, GroupedMlps mlps, const float* features,
              const float* grad_out, float* grad_features, float* grad_parameters) {
  using T = Trace<H>;
  constexpr std::size_t kBytes = (Mlp<H>::kFloats + T::kSize * T::kThreads) * sizeof(float);
  static_assert(kBytes <= kSharedBytes);
  forward<H>(gpu, transposed, mlps, grad_out, grad_features);
  const dim3 grid(gpu.resident_blocks(blocks_for(transposed.edges, T::kSlots)),
                  blocks_for(mlps.count, kMlpsPerBlock));
  const int64_t size = int64_t{Mlp<H>::kSize} * mlps.count;
  float* parts = gpu.scratch<float>(grid.x * size);
  gpu.launch(parameter_gradients<H>, grid, T::kThreads, kBytes, transposed, mlps, features,
             grad_out, parts);
  sum_parts(gpu, parts, grid.x, size, grad_parameters);
}

}  // namespace

void grouped_forward(const Context& context, Graph graph, GroupedMlps mlps, const float* features,
                     float* out) {
  const auto run = mlps.width == 4 ? forward<4> : mlps.width == 8 ? forward<8> : forward<16>;
  run(Gpu(context), graph, mlps, features, out);
}

void grouped_backward(const Context& context, Graph transposed, GroupedMlps mlps,
                      const float* features, const float* grad_out, float* grad_features,
                      float* grad_parameters) {
  const auto run = mlps.width == 4 ? backward<4> : mlps.width == 8 ? backward<8> : backward<16>;
  run(Gpu(context), transposed, mlps, features, grad_out, grad_features, grad_parameters);
}

}  // namespace mccli
