// What a call on a matrix that is on the device asks of the host and of the driver, on the
// simulator.

#include <barrier>
#include <thread>

#include "backend/device/stream_pool.hpp"
#include "backend/transfer.hpp"
#include "decompose/svd.hpp"
#include "input/widened.hpp"
#include "support/simulated.hpp"

namespace lowspan::test {
namespace {

using Resident = OnSimulator;

double slow_decay(Index i) { return 1 / std::sqrt(static_cast<double>(i + 1)); }

/// The counters after each block, and at the end.
template <class Call>
std::vector<simulator::Counters> counts_of(Options options, const Call& call) {
  std::vector<simulator::Counters> seen;
  Index rank = 0;
  options.progress = [&](const Progress& progress) {
    if (std::exchange(rank, progress.rank) != progress.rank) seen.push_back(counters());
    return true;
  };
  simulator::reset();
  call(options);
  seen.push_back(counters());
  return seen;
}

TEST_F(Resident, ASecondCallCreatesNothingAndNeverStallsTheDevice) {
  const Matrix<float> root = with_spectrum<float>(300, 300, harmonic);
  const Pending a(converted<float>(times(root, root, true)));
  const std::vector<std::function<void(const Options&)>> calls{
      [&](const Options& options) { svd(a.input(), options); },
      [&](const Options& options) { pca(a.input(), options); },
      [&](const Options& options) { eigh(a.input(), options); },
      [&](const Options& options) { qb(a.input(), options).Q(); }};
  for (const auto& call : calls) {
    for (const Options& options : {Options{.rank = 10}, Options{.rtol = 0.01}}) {
      call(options);
      const simulator::Counters second = counts_of(options, call).back();
      EXPECT_EQ(second.streams + second.handles + second.pinned_allocations, 0);
      EXPECT_EQ(second.allocations, 0);
      EXPECT_EQ(second.device_synchronizations, 0);
    }
  }
}

TEST_F(Resident, TheSearchWaitsOnceABlockAndMovesNoPanel) {
  std::vector<std::size_t> moved;
  for (const Index m : {350, 600}) {
    const Pending a(with_spectrum<float>(m, m + 100, slow_decay));
    for (const Method method : {methods[0], methods[6]}) {
      const auto seen = counts_of({.rank = 64}, [&](const Options& options) {
        svd_of(a.input(), options, {.forced = method});
      });
      ASSERT_GE(seen.size(), 5U);
      for (std::size_t i = 1; i + 1 < seen.size(); ++i) {
        // A check of the Ritz pairs lies between some blocks.
        if (seen[i].eigenvalues == seen[i - 1].eigenvalues)
          EXPECT_EQ(seen[i].host_waits - seen[i - 1].host_waits, 1) << method.name;
      }
      EXPECT_GT(seen.back().reflectors, 64);
      EXPECT_GT(seen.back().eigenvalues, 64);
      if (method == methods[0]) moved.push_back(seen[3].transferred_bytes);
    }
  }
  EXPECT_EQ(moved[0], moved[1]);
}

TEST_F(Resident, ACallInDoublePrecisionComesBackToTheDevice) {
  const Matrix<float> host = with_spectrum<float>(90, 70, harmonic);
  const Pending a(host);
  const SVD<double> wide = svd(widened(a.input()), {.rank = 70});
  EXPECT_NEAR(wide.s[69], svd(converted<double>(host), {.rank = 70}).s[69], 1e-14);
  const SVD<float> rounded = rounded_like(a.input(), wide);
  ASSERT_EQ(rounded.Vh.device(), "cuda:0");
  const auto queue = open_queue<float>("cuda");
  EXPECT_EQ(download_matrix<float>(*queue, rounded.Vh)(3, 7), static_cast<float>(wide.Vh(3, 7)));
}

TEST_F(Resident, TensorCoresOnlySearch) {
  const Matrix<float> a = with_spectrum<float>(400, 500, slow_decay);
  Method chosen;
  const SVD<float> r =
      svd_of<float>(a, {.rtol = 0.6, .device = "cuda"}, {.forced = methods[1], .chosen = &chosen});
  EXPECT_EQ(chosen.name, "narrow lanczos");
  EXPECT_GT(counters().rounded_flops, 0);
  expect_promise(a, times(weighted(r.U, r.s), r.Vh), r, 0.6);
  EXPECT_LT(orthogonality(r.U), 300 * eps<float>);
  // Uᴴ·A = S·Vᴴ holds to single precision, which no rounded product would give.
  EXPECT_LT(frobenius(minus(times(a, r.U, true), weighted(transposed(r.Vh), r.s))),
            50 * eps<float> * frobenius(a));

  start_afresh();
  qb(a, {.rtol = 0.6, .device = "cuda"});
  EXPECT_EQ(counters().rounded_flops, 0);
}

TEST_F(Resident, ADroppedResultStaysWholeWhileTheCallersStreamsReadIt) {
  for (std::uint64_t seed = 0; seed < 40; ++seed) {
    start_afresh({.seed = 4 * seed, .has_fences = seed % 2 == 0});
    const Pending first(with_spectrum<double>(30, 40, harmonic, 1));
    const Pending second(with_spectrum<double>(30, 40, harmonic, 2));
    const Matrix<double> read = open_queue<double>("cuda")->staging(30, 3);
    CallersStream reader;
    Matrix<double> expected;
    {
      const SVD<double> r = svd(first.input(), {.rank = 3});
      expected = first.fetch(r.U);
      reader.copy(false, read.data(), r.U.data(), sizeof(double) * 30 * 3);
    }
    svd(second.input(), {.rank = 3});
    reader.synchronize();
    ASSERT_EQ(frobenius(minus(read, expected)), 0) << "order " << seed;
  }
}

TEST_F(Resident, KeepsNoMoreThanASixteenthOfTheDeviceBetweenCalls) {
  constexpr std::size_t large = 300 << 20;
  open_queue<double>("cuda")->allocate(large);
  EXPECT_EQ(counters().live_bytes, 0U);

  std::unique_ptr<Queue<double>> queue = open_queue<double>("cuda");
  std::shared_ptr<void> result = queue->hand_over(queue->allocate(large));
  queue.reset();
  EXPECT_GE(counters().live_bytes, large);
  result.reset();
  EXPECT_EQ(counters().live_bytes, 0U);
}

TEST_F(Resident, AFullDeviceEmptiesAllCachesAndTriesAgain) {
  const Matrix<double> a = with_spectrum<double>(60, 80, harmonic);
  const Options options{.rank = 5, .device = "cuda"};
  start_afresh({.memory_bytes = 4 << 20});
  std::shared_ptr<void> foreign = cuda_driver.open(0)->allocate(4 << 20);
  EXPECT_THROW(svd(a, options), DeviceError);
  free_foreign_caches() = [&] { foreign.reset(); };
  EXPECT_EQ(svd(a, options).rank, 5);
  free_foreign_caches() = {};

  // Only lowspan's own cache is in the way of this.
  ASSERT_GT(counters().live_bytes, 0U);
  EXPECT_NE(open_queue<double>("cuda")->allocate(4 << 20), nullptr);
}

TEST_F(Resident, ThreadsShareThePoolWhileAnotherEmptiesIt) {
  const Matrix<double> a = with_spectrum<double>(30, 40, harmonic);
  const Options options{.rank = 4, .device = "cuda", .threads = 1};
  const std::vector<double> expected = svd(a, options).s;
  start_afresh({.threaded = true});
  std::vector<std::jthread> callers;
  callers.reserve(3);
  for (int caller = 0; caller < 3; ++caller) {
    callers.emplace_back([&, caller] {
      for (int call = 0; call < 8; ++call) {
        EXPECT_EQ(svd(a, options).s, expected);
        if (caller == 0) release_device_memory();
      }
    });
  }
}

/// One of two threads that stand for processes. It sums device memory as NCCL would.
class Pair final : public Communicator {
 public:
  struct Shared {
    std::barrier<> barrier{2};
    std::array<std::vector<double>, 2> sent;
  };

  Pair(Shared& shared, int rank) : shared_(shared), rank_(rank) {}

  int rank() const override { return rank_; }
  int size() const override { return 2; }
  void sum(std::span<float> /*values*/) override { ADD_FAILURE(); }
  void sum(std::span<double> values) override {
    shared_.sent[rank_].assign(values.begin(), values.end());
    shared_.barrier.arrive_and_wait();
    std::ranges::transform(shared_.sent[0], shared_.sent[1], values.begin(), std::plus());
    shared_.barrier.arrive_and_wait();
  }

  bool sums_on_device() const override { return true; }
  void sum_on_device(std::span<float> /*values*/, int /*device*/, void* /*stream*/) override {
    ADD_FAILURE();
  }
  void sum_on_device(std::span<double> values, int device, void* stream) override {
    EXPECT_EQ(device, 0);
    ++device_sums;
    const auto queue = open_queue<double>("cuda");
    queue->adopt(values.data(), stream);
    const View<double> there(values.data(), std::ssize(values), 1);
    const Matrix<double> here = to_host(*queue, there);
    sum(std::span(here.data(), values.size()));
    queue->upload(here, there);
  }

  int device_sums = 0;

 private:
  Shared& shared_;
  int rank_;
};

TEST_F(Resident, ShardsAreSummedOnTheDevice) {
  const Matrix<double> a = with_spectrum<double>(400, 200, harmonic);
  Pair::Shared shared;
  const auto process = [&](int rank) {
    const auto comm = std::make_shared<Pair>(shared, rank);
    const Input<double> rows(ConstView<double>(a.row_range(200 * rank, 200)));
    const SVD<double> r = svd_of(rows, {.rank = 5, .device = "cuda", .threads = 1, .comm = comm},
                                 {.forced = methods[0]});
    for (Index i = 0; i < 5; ++i) EXPECT_NEAR(r.s[i], harmonic(i), 1e-3 * harmonic(i));
    EXPECT_GE(comm->device_sums, 2);
  };
  const std::jthread other(process, 1);
  process(0);
}

}  // namespace
}  // namespace lowspan::test
