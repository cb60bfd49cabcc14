// The CUDA back end and both schedules, on the simulator.

#include <sstream>

#include "support/simulated.hpp"

namespace lowspan::test {
namespace {

double geometric(Index i) { return std::pow(0.8, i); }

class Schedules : public OnSimulator {
 protected:
  static std::vector<Options> variants() {
    std::vector<Options> all;
    for (const Sampling sampling : {Sampling::gaussian, Sampling::automatic}) {
      for (const Schedule schedule : {Schedule::sequential, Schedule::overlapped}) {
        for (const bool overwrite : {false, true}) {
          for (const bool device_panels : {false, true}) {
            all.push_back({.rtol = 0.05,
                           .sampling = sampling,
                           .block_size = 4,
                           .overwrite = overwrite,
                           .schedule = schedule,
                           .device_panels = device_panels,
                           .threads = 1});
          }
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
    start_afresh(settings);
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
    options.max_rank = round_up(qb(Pending(a).input(), options).rank, 4);
    ASSERT_LT(*options.max_rank, 24);
    EXPECT_EQ(fingerprint(options, {}), speculating);
  }
}

TEST_F(Schedules, MoveOnlyPanelsAndNeitherAllocateNorStallTheDeviceInTheLoop) {
  constexpr Index m = 150;
  a = with_spectrum<double>(m, 400, harmonic);
  for (Options options : variants()) {
    std::vector<simulator::Counters> seen;
    options.rtol = 0.15;
    options.progress = [&](const Progress&) {
      seen.push_back(counters());
      return true;
    };
    start_afresh();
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
    EXPECT_EQ(seen.back().pinned_allocations, seen[0].pinned_allocations);
    EXPECT_EQ(seen.back().device_synchronizations, 0);
  }
}

TEST_F(Schedules, ReportRunningOutOfMemoryAndFreeWhatTheyTook) {
  int failures = 0;
  for (std::size_t bytes = 1; bytes < 1300000; bytes += 6000) {
    start_afresh({.memory_bytes = bytes});
    try {
      qb(a, {.rtol = 0.05, .sampling = Sampling::gaussian, .device = "cuda"}).Q();
    } catch (const DeviceError& error) {
      EXPECT_NE(std::string(error.what()).find("out of memory"), std::string::npos);
      ++failures;
    }
    release_device_memory();
    ASSERT_EQ(counters().live_bytes, 0U);
  }
  EXPECT_GT(failures, 50);
  EXPECT_LT(failures, 150);
}

TEST_F(Schedules, OverlapThePanelsOfADefaultRunAtNearlyTheSameRank) {
  for (const bool tall : {false, true}) {
    a = with_spectrum<double>(tall ? 500 : 400, tall ? 400 : 500, harmonic);
    std::ostringstream timeline;
    const Options options{.rtol = 0.05, .device = "cuda"};
    Options traced = options;
    traced.timeline = &timeline;
    const QB<double> overlapped = qb(a, traced);
    Options in_order = options;
    in_order.schedule = Schedule::sequential;
    EXPECT_LE(overlapped.rank, 1.05 * qb(a, in_order).rank);
    expect_promise(a, times(overlapped.Q(), overlapped.B()), overlapped, 0.05);

    const std::string text = timeline.str();
    std::size_t prepared = 0;
    for (std::size_t at = 0;
         (at = text.find(R"("update panel", "pid": 1, "tid": 3)", at + 1)) != std::string::npos;)
      ++prepared;
    EXPECT_GE(prepared, overlapped.history.size());
  }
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
