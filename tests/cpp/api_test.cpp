// What the C++ interface has that the Python tests cannot reach.

#include <atomic>
#include <cstdlib>
#include <lowspan/lowspan.hpp>

#include "support/matrices.hpp"

#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
#define LOWSPAN_COUNTS_ALLOCATIONS
namespace {
std::atomic<long> allocations{0};
}

// Every matrix that lowspan allocates comes with a control block from here.
[[gnu::noinline]] void* operator new(std::size_t bytes) {
  ++allocations;
  void* memory = std::malloc(bytes + 1);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t /*bytes*/) noexcept {
  std::free(memory);
}
#endif

namespace lowspan::test {
namespace {

TEST(Api, AConstViewIsNeverOverwritten) {
  const Matrix<float> a = with_spectrum<float>(60, 40, harmonic);
  const Matrix<float> before = converted<float>(a);
  const auto f =
      qb(MatrixView<const float>(a.data(), 60, 40, 60), {.rtol = 0.1, .overwrite = true});
  EXPECT_EQ(one_norm(minus(a, before)), 0);
  expect_promise(a, times(f.Q(), f.B()), f, 0.1);
}

TEST(Api, OverwriteBuildsBInTheRowsOfAAndLeavesItsPaddingAlone) {
  for (const Order order : {Order::column_major, Order::row_major}) {
    const Matrix<double> a = with_spectrum<double>(50, 50, harmonic, 1, order, 2);
    const Matrix<double> before = converted<double>(a);
    const auto f = qb(a, {.rtol = 0.1, .overwrite = true});
    EXPECT_EQ(f.B().data(), a.data());
    EXPECT_TRUE(std::isnan(a.data()[50]) && std::isnan(a.data()[51]));
    expect_promise(before, times(f.Q(), f.B()), f, 0.1);
  }
}

TEST(Api, ResultsOutliveTheFactorization) {
  const Matrix<double> a = with_spectrum<double>(30, 20, harmonic);
  const Matrix<double> q = qb(a, {.rank = 5}).Q();
  EXPECT_LT(orthogonality(q), 1e-14);
}

TEST(Api, RefusesImpossibleViews) {
  double entry = 0;
  EXPECT_THROW(MatrixView<double>(&entry, 3, 2, 2), std::invalid_argument);
  EXPECT_THROW(MatrixView<double>(&entry, -1, 2), std::invalid_argument);
  EXPECT_THROW(qb(MatrixView<double>(nullptr, 3, 2), {.rank = 1}), std::invalid_argument);
}

#ifdef LOWSPAN_COUNTS_ALLOCATIONS
TEST(Api, TheLoopAllocatesNothing) {
  for (const bool overwrite : {false, true}) {
    for (const Sampling sampling : {Sampling::gaussian, Sampling::krylov}) {
      const Matrix<double> a = with_spectrum<double>(2000, 200, harmonic);
      std::vector<long> counts;
      counts.reserve(100);
      const auto count = [&](const Progress&) {
        counts.push_back(allocations);
        return true;
      };
      qb(a, {.rtol = 0.05,
             .sampling = sampling,
             .block_size = 8,
             .overwrite = overwrite,
             .threads = 1,
             .progress = count});
      ASSERT_GT(counts.size(), 10U);
      EXPECT_EQ(counts.back(), counts[1]);
    }
  }
}
#endif

}  // namespace
}  // namespace lowspan::test
