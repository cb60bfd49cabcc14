// The CPU back end's products beside the system BLAS, on a 4096 × 4096 float matrix. Ours run
// first, since the BLAS's threads spin for a while after each call.

#include <benchmark/benchmark.h>

#include "backend/cpu/cpu_queue.hpp"
#include "backend/team.hpp"

extern "C" void sgemm_(const char*, const char*, const int*, const int*, const int*, const float*,
                       const float*, const int*, const float*, const int*, const float*, float*,
                       const int*, std::size_t, std::size_t);

namespace {

using namespace lowspan;
using namespace lowspan::detail;

constexpr Index n = 4096;

struct Operands {
  explicit Operands(const benchmark::State& state) : b(state.range(0)) {
    for (const Matrix<float>& filled : {a, x, w}) queue.gaussian({}, filled);
    queue.copy(w, w, 1e-6);
  }

  Index b;
  Team team{Options{}};
  CpuQueue<float> queue;
  Matrix<float> a = queue.matrix(n, n);
  Matrix<float> x = queue.matrix(n, b);
  Matrix<float> y = queue.matrix(n, b);
  Matrix<float> w = queue.matrix(b, n);
};

void count_products(benchmark::State& state, int products) {
  state.counters["flops"] = {2.0 * products * n * n * static_cast<double>(state.range(0)),
                             benchmark::Counter::kIsIterationInvariantRate};
}

void ours(benchmark::State& state, bool transposed) {
  Operands o(state);
  for ([[maybe_unused]] auto step : state) {
    o.queue.multiply(1, transposed ? o.a.transposed() : o.a, o.x, 0, o.y);
  }
  count_products(state, 1);
}

void ours_fused(benchmark::State& state, bool transposed) {
  Operands o(state);
  double squares = 0;
  const View<float> w(o.w.data(), o.b, n, transposed ? Order::row_major : Order::column_major);
  for ([[maybe_unused]] auto step : state) {
    o.queue.update({transposed ? o.a.transposed() : o.a, o.x, w, &squares, o.x, o.y});
  }
  count_products(state, 2);
}

void gaussian_fill(benchmark::State& state) {
  Operands o(state);
  for ([[maybe_unused]] auto step : state) o.queue.gaussian({}, o.x);
}

void blas(benchmark::State& state, bool transposed) {
  const Operands o(state);
  const int size = n;
  const int b = static_cast<int>(o.b);
  const float one = 1;
  const float zero = 0;
  for ([[maybe_unused]] auto step : state) {
    sgemm_(transposed ? "T" : "N", "N", &size, &b, &size, &one, o.a.data(), &size, o.x.data(),
           &size, &zero, o.y.data(), &size, 1, 1);
  }
  count_products(state, 1);
}

void widths(benchmark::internal::Benchmark* run) {
  run->RangeMultiplier(2)->Range(16, 256)->UseRealTime()->Unit(benchmark::kMillisecond);
}

BENCHMARK_CAPTURE(ours, AX, false)->Apply(widths);
BENCHMARK_CAPTURE(ours, AtX, true)->Apply(widths);
BENCHMARK_CAPTURE(ours_fused, column_major, false)->Apply(widths);
BENCHMARK_CAPTURE(ours_fused, row_major, true)->Apply(widths);
BENCHMARK(gaussian_fill)->Arg(64)->UseRealTime()->Unit(benchmark::kMillisecond);
BENCHMARK_CAPTURE(blas, AX, false)->Apply(widths);
BENCHMARK_CAPTURE(blas, AtX, true)->Apply(widths);

}  // namespace

BENCHMARK_MAIN();
