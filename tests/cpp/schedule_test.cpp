// The CUDA back end and both schedules, on the simulator.

#include <cuda.h>

#include <lowspan/lowspan.hpp>
#include <sstream>

#include "backend/blocking.hpp"
#include "backend/devices.hpp"
#include "simulator/control.hpp"
#include "support/matrices.hpp"

namespace lowspan::test {
namespace {

using simulator::counters;

double geometric(Index i) { return std::pow(0.8, i); }

/// A matrix in device memory, which a stream of the caller's has been told to fill but has not.
class Pending {
 public:
  explicit Pending(const Matrix<double>& a)
      : host_(queue_->staging(a.rows(), a.cols())), device_(queue_->matrix(a.rows(), a.cols())) {
    std::copy_n(a.data(), a.rows() * a.cols(), host_.data());
    CUcontext context = nullptr;
    cuDevicePrimaryCtxRetain(&context, 0);
    cuCtxPushCurrent(context);
    cuStreamCreate(&stream_, CU_STREAM_NON_BLOCKING);
    CUDA_MEMCPY2D copy{};  // NOLINT(bugprone-invalid-enum-default-initialization): set below
    copy.srcMemoryType = CU_MEMORYTYPE_HOST;
    copy.srcHost = host_.data();
    copy.dstMemoryType = CU_MEMORYTYPE_DEVICE;
    copy.dstDevice = reinterpret_cast<CUdeviceptr>(device_.data());
    copy.srcPitch = copy.dstPitch = copy.WidthInBytes = a.rows() * sizeof(double);
    copy.Height = a.cols();
    cuMemcpy2DAsync(&copy, stream_);
    cuCtxPopCurrent(&context);
  }
  Pending(const Pending&) = delete;
  Pending& operator=(const Pending&) = delete;
  ~Pending() {
    CUcontext context = nullptr;
    cuDevicePrimaryCtxRetain(&context, 0);
    cuCtxPushCurrent(context);
    cuStreamDestroy(stream_);
    cuCtxPopCurrent(&context);
  }

  Input<double> input() const { return Input<double>(device_).on_device("cuda:0", stream_); }
  Matrix<double> fetch(const Matrix<double>& result) const {
    EXPECT_EQ(result.device(), "cuda:0");
    return converted<double>(to_host(*queue_, copy_of(*queue_, result)));
  }

 private:
  std::unique_ptr<Queue<double>> queue_ = open_queue<double>("cuda", 1);
  Matrix<double> host_;
  Matrix<double> device_;
  CUstream stream_ = nullptr;
};

class Schedules : public testing::Test {
 protected:
  void TearDown() override {
    EXPECT_EQ(counters().violations, 0);
    EXPECT_EQ(counters().live_bytes, 0U);
    simulator::reset();
  }

  static std::vector<Options> variants() {
    std::vector<Options> all;
    for (const Schedule schedule : {Schedule::sequential, Schedule::overlapped}) {
      for (const bool overwrite : {false, true}) {
        for (const bool device_panels : {false, true}) {
          all.push_back({.rtol = 0.05,
                         .sampling = Sampling::gaussian,
                         .block_size = 4,
                         .overwrite = overwrite,
                         .schedule = schedule,
                         .device_panels = device_panels,
                         .threads = 1});
        }
      }
    }
    return all;
  }

  /// Every bit of the progress, Q, B and the history; nothing if the run fails. Also counts the
  /// run's waits.
  std::vector<double> fingerprint(Options options, const simulator::Settings& settings) {
    std::vector<double> bits;
    options.progress = [&](const Progress& progress) {
      bits.push_back(progress.error);
      return true;
    };
    simulator::reset(settings);
    const Pending pending(a);
    try {
      const QB<double> f = qb(pending.input(), options);
      waits = counters().event_waits;
      for (const Matrix<double>& factor : {pending.fetch(f.Q()), pending.fetch(f.B())}) {
        bits.insert(bits.end(), factor.data(), factor.data() + factor.rows() * factor.cols());
      }
      for (const HistoryEntry& entry : f.history) bits.push_back(entry.error);
      return bits;
    } catch (const std::invalid_argument&) {
      return {};
    }
  }

  Matrix<double> a = with_spectrum<double>(28, 40, geometric);
  long waits = 0;
};

TEST_F(Schedules, GiveTheSameBitsIn200ShuffledOrders) {
  for (const Options& options : variants()) {
    const std::vector<double> expected = fingerprint(options, {});
    ASSERT_FALSE(expected.empty());
    for (std::uint64_t seed = 1; seed <= 200; ++seed) {
      ASSERT_EQ(fingerprint(options, {.seed = seed}), expected) << "order " << seed;
      ASSERT_EQ(counters().violations, 0);
    }
  }
}

TEST_F(Schedules, NeedEveryOneOfTheirEventWaits) {
  for (Options options : variants()) {
    // With a fixed rank every panel is used, so no wait guards work that is thrown away.
    options.rtol.reset();
    options.rank = 16;
    const std::vector<double> expected = fingerprint(options, {});
    const long total = waits;
    EXPECT_EQ(total, options.schedule == Schedule::overlapped ? 1 + 4 + 3 : 1 + 4);
    for (long dropped = 0; dropped < total; ++dropped) {
      std::uint64_t seed = 0;
      while (seed < 200 &&
             fingerprint(options, {.seed = seed, .dropped_wait = dropped}) == expected)
        ++seed;
      EXPECT_LT(seed, 200U) << "wait " << dropped << " of " << total << " made no difference";
    }
  }
}

TEST_F(Schedules, GiveTheSameBitsWithAThreadForEachStream) {
  for (const Options& options : variants()) {
    const std::vector<double> expected = fingerprint(options, {});
    for (int run = 0; run < 10; ++run)
      ASSERT_EQ(fingerprint(options, {.threaded = true}), expected);
  }
}

TEST_F(Schedules, AreNotChangedByWorkPastTheStop) {
  for (Options options : variants()) {
    const std::vector<double> speculating = fingerprint(options, {});
    options.max_rank = round_up(
        qb(ConstView<double>(a), {.rtol = 0.05, .sampling = Sampling::gaussian, .block_size = 4})
            .rank,
        4);
    ASSERT_LT(*options.max_rank, 24);
    EXPECT_EQ(fingerprint(options, {}), speculating);
  }
}

TEST_F(Schedules, MoveOnlyPanelsAndNeitherAllocateNorStallTheDeviceInTheLoop) {
  constexpr Index m = 150;
  a = with_spectrum<double>(m, 400, harmonic);
  for (Options options : variants()) {
    for (const Sampling sampling : {Sampling::gaussian, Sampling::krylov}) {
      std::vector<simulator::Counters> seen;
      options.sampling = sampling;
      options.rtol = 0.15;
      options.progress = [&](const Progress&) {
        seen.push_back(counters());
        return true;
      };
      simulator::reset();
      const Pending pending(a);
      const std::size_t before = counters().transferred_bytes;
      qb(pending.input(), options);
      ASSERT_GT(seen.size(), 6U);
      // A panel goes down and comes back, with T and the norms of its rows.
      const std::size_t per_block = (options.device_panels ? 100 : 2 * m * 4 + 30) * sizeof(double);
      EXPECT_LE(seen[0].transferred_bytes - before, 2 * per_block);
      for (std::size_t i = 1; i < seen.size(); ++i) {
        EXPECT_LE(seen[i].transferred_bytes - seen[i - 1].transferred_bytes, per_block);
      }
      EXPECT_EQ(seen.back().allocations, seen[0].allocations);
      EXPECT_EQ(seen.back().device_synchronizations, 0);
    }
  }
}

TEST_F(Schedules, ReportRunningOutOfMemoryAndFreeWhatTheyTook) {
  int failures = 0;
  for (std::size_t bytes = 400000; bytes < 1300000; bytes += 7000) {
    simulator::reset({.memory_bytes = bytes});
    try {
      qb(a, {.rtol = 0.05, .sampling = Sampling::gaussian, .device = "cuda"}).Q();
    } catch (const DeviceError& error) {
      EXPECT_NE(std::string(error.what()).find("cuda:0 is out of memory"), std::string::npos);
      ++failures;
    }
    ASSERT_EQ(counters().live_bytes, 0U);
  }
  EXPECT_GT(failures, 50);
}

TEST_F(Schedules, RefuseAHostPointerThatIsSaidToBeOnTheDevice) {
  EXPECT_THROW(qb(Input<double>(a).on_device("cuda"), {.rank = 2}), std::invalid_argument);
  EXPECT_THROW(qb(Pending(a).input(), {.rank = 2, .device = "cpu"}), std::invalid_argument);
  EXPECT_THROW(qb(a, {.rank = 2, .device = "cuda:1"}), DeviceError);
}

TEST_F(Schedules, WriteATimelineOfBothQueues) {
  std::ostringstream timeline;
  qb(a, {.rank = 16,
         .sampling = Sampling::gaussian,
         .block_size = 4,
         .overwrite = true,
         .device = "cuda",
         .timeline = &timeline});
  for (const char* span :
       {R"("factor panel", "pid": 1, "tid": 1)", R"("update B, sample", "pid": 1, "tid": 2)",
        R"("update panel", "pid": 1, "tid": 3)"}) {
    EXPECT_NE(timeline.str().find(span), std::string::npos) << span;
  }
}

}  // namespace
}  // namespace lowspan::test
