// The team of threads: its manners, and whole factorizations on teams of any size.

#include <omp.h>

#include <atomic>
#include <set>
#include <thread>

#include "backend/blocking.hpp"
#include "backend/interrupts.hpp"
#include "lowspan/lowspan.hpp"
#include "support/teams.hpp"

namespace lowspan::test {
namespace {

const Work heavy{"test", 1e12};

/// The threads that a loop reaches, if its tasks wait for each other for a while.
std::size_t threads_reached(Index tasks) {
  std::vector<std::thread::id> ids(tasks);
  std::atomic<Index> arrived = 0;
  const bool is_shared = task_count(heavy) > 1;
  parallel_for(tasks, heavy, [&](Index i) {
    ids[i] = std::this_thread::get_id();
    for (++arrived; is_shared && arrived < tasks;) std::this_thread::yield();
  });
  return std::set(ids.begin(), ids.end()).size();
}

TEST(Team, GivesALargeLoopAllThreadsAndASmallOneNone) {
  EXPECT_EQ(threads_reached(5), 1U);
  const Team team(5, default_kernels());
  EXPECT_EQ(task_count({"test", 1e4}), 1);
  EXPECT_EQ(threads_reached(5), 5U);
  parallel_for(5, heavy, [](Index) {
    const Team inner(Options{.threads = 2});
    EXPECT_EQ(threads_reached(2), 1U);
  });
}

TEST(Team, RethrowsTheErrorOfTheFirstTaskThatFails) {
  const Team team(4, default_kernels());
  try {
    parallel_for(100, heavy, [](Index i) {
      if (i % 10 == 7) throw std::runtime_error(std::to_string(i));
    });
    ADD_FAILURE();
  } catch (const std::runtime_error& error) {
    EXPECT_STREQ(error.what(), "7");
  }
}

TEST(Team, ReadsOnTheCallingThreadWhileTheOthersWork) {
  const Team team(3, default_kernels());
  const std::thread::id caller = std::this_thread::get_id();
  std::atomic<int> done = 0;
  const auto read = [&] {
    EXPECT_EQ(std::this_thread::get_id(), caller);
    while (done < 6) std::this_thread::yield();
    ++done;
  };
  read_meanwhile(read, 100, [&] {
    parallel_for(3, {"too small", 1e12, 99}, [](Index) {});
    parallel_for(6, {"test", 1e12, 100}, [&](Index) { ++done; });
    EXPECT_EQ(done, 7);
  });
  EXPECT_EQ(done, 7);
}

struct Stop : std::exception {};

/// A check that is due at every poll, and throws at the one with this number.
Interrupts stopping_at(int poll) {
  return Interrupts(
      [poll]() mutable {
        if (poll-- == 0) throw Stop{};
      },
      {});
}

TEST(Interrupts, EndALoopWhoseTasksWouldNeverEnd) {
  for (const int threads : {1, 4}) {
    const Team team(threads, default_kernels());
    // With two tasks, the calling thread may be left with none.
    for (const Index tasks : {2, 1000}) {
      const Interrupts interrupts = stopping_at(3);
      EXPECT_THROW(parallel_for(tasks, heavy,
                                [](Index) {
                                  while (true) poll_in_task();
                                }),
                   Stop);
    }
  }
}

TEST(Interrupts, WaitForTheEndOfAnIndivisibleStepOfAResumableCall) {
  const Interrupts interrupts([] { throw Stop{}; }, {});
  const auto step = [] {
    const Indivisible indivisible;
    parallel_for(2, heavy, [](Index) {});
  };
  EXPECT_THROW(step(), Stop);
  const Resumable resumable;
  EXPECT_NO_THROW(step());
  EXPECT_THROW(Interrupts::poll(), Stop);
}

TEST(Interrupts, LeaveWorkAsideToEndBeforeTheNextBegins) {
  std::atomic<int> stage = 0;
  {
    const Interrupts interrupts = stopping_at(0);
    EXPECT_THROW(run_aside([&] { stage.wait(0), stage = 2; }), Stop);
  }
  stage = 1;
  stage.notify_one();
  run_aside([&] { EXPECT_EQ(stage, 2); });
  EXPECT_THROW(run_aside([] { throw Stop{}; }), Stop);
}

TEST(Interrupts, LeaveAQbThatCanBeExtendedWhereverTheyCome) {
  using T = double;
  for (const auto& [m, n] : {std::pair{70, 90}, {90, 70}}) {
    const Matrix<T> a = with_spectrum<T>(m, n, harmonic);
    for (const Options& options : {Options{.overwrite = true},
                                   {.sampling = Sampling::krylov},
                                   {.power_iters = 1},
                                   {.schedule = Schedule::overlapped}}) {
      for (int poll = 0;; ++poll) {
        Options first = options;
        first.rank = first.block_size = 8;
        const Matrix<T> copy = tabulate<T>(m, n, a);
        QB<T> f = qb(Input<T>::disposable(copy), first);
        try {
          const Interrupts interrupts = stopping_at(poll);
          f.extend({.rank = 32});
          EXPECT_TRUE(poll > 0 || options.schedule == Schedule::overlapped);
          break;
        } catch (const Stop&) {
          EXPECT_EQ(f.rank, 8);
        }
        expect_promise(a, times(f.Q(), f.B()), f, 1);
        f.extend({.rtol = 0.05});
        expect_promise(a, times(f.Q(), f.B()), f, 0.05);
      }
    }
  }
}

// The team's size is the default one here, so these are the manners that a user meets.
TEST(Manners, CallsInsideARegionWorkAndLeaveOpenMpAsItWas) {
  const Matrix<double> a = with_spectrum<double>(300, 400, harmonic);
  const int before = omp_get_max_threads();
  omp_set_num_threads(5);
  const std::vector<double> expected = svd(a, {.rank = 20}).s;
  EXPECT_EQ(omp_get_max_threads(), 5);
  std::array<std::vector<double>, 3> found;
#pragma omp parallel for num_threads(3)
  for (int k = 0; k < 3; ++k) {
    EXPECT_EQ(default_threads(), 1);
    found[k] = svd(a, {.rank = 20, .threads = 2}).s;
    EXPECT_EQ(omp_get_max_threads(), 5);
  }
  for (const std::vector<double>& values : found) EXPECT_EQ(values, expected);
  omp_set_num_threads(before);
}

template <class T>
class AnyTeam : public testing::Test {
 protected:
  /// All that `call` returns has the same bits on any team, and it keeps the promise.
  template <class Call>
  static void check(const Matrix<T>& a, double rtol, const Call& call) {
    ASSERT_FALSE(kernel_sets().empty());
    Report report;
    const auto stacked = [&a](const auto& left, const Matrix<T>& right) {
      return tabulate<Wide<T>>(a.rows() + a.cols(), left.cols(), [&](Index i, Index j) {
        return i < a.rows() ? Wide<T>(left(i, j)) : Wide<T>(right(j, i - a.rows()));
      });
    };
    const auto factors = on_any_team(kernel_sets()[0], [&] {
      const auto result = call(Options{.rtol = rtol});
      report = static_cast<const Report&>(result);
      if constexpr (requires { result.s; }) {
        return stacked(weighted(result.U, result.s), result.Vh);
      } else {
        return stacked(result.Q(), result.B());
      }
    });
    expect_promise(a,
                   times(factors.row_range(0, a.rows()), factors.rows_from(a.rows()).transposed()),
                   report, rtol);
  }
};

TYPED_TEST_SUITE(AnyTeam, AllTypes);

TYPED_TEST(AnyTeam, GivesTheSameQb) {
  using T = TypeParam;
  for (const Order order : {Order::row_major, Order::column_major}) {
    const Matrix<T> a = with_spectrum<T>(1100, 90, harmonic, 1, order);
    Matrix<T> copy;
    for (const bool overwrite : {false, true}) {
      this->check(a, 0.05, [&](Options options) {
        options.overwrite = overwrite;
        options.block_size = overwrite ? 40 : 24;
        return qb(Input<T>::disposable(copy = tabulate<T>(1100, 90, a, order)), options);
      });
    }
  }
}

TYPED_TEST(AnyTeam, GivesTheSameSvd) {
  using T = TypeParam;
  const Matrix<T> slow = with_spectrum<T>(270, 400, harmonic);
  for (const Sampling sampling : {Sampling::automatic, Sampling::krylov}) {
    this->check(slow, 0.15,
                [&](Options options) { return options.sampling = sampling, svd(slow, options); });
  }
  const Matrix<T> steep = with_spectrum<T>(500, 130, [](Index i) { return std::pow(0.5, i); });
  this->check(steep, 300 * eps<T>, [&](const Options& options) { return svd(steep, options); });
}

TYPED_TEST(AnyTeam, GivesTheSameSparsePca) {
  using T = TypeParam;
  Random random(3);
  const RandomSparse<T> a(random, 900, 120, 0.1);
  const auto means = times(tabulate<T>(1, 900, [](Index, Index) { return 1 / 900.0; }), a.dense);
  const auto centred =
      tabulate<T>(900, 120, [&](Index i, Index j) { return Wide<T>(a.dense(i, j)) - means(0, j); });
  this->check(centred, 0.9, [&](Options options) {
    return options.sampling = Sampling::krylov, pca(a.view(), options);
  });
}

}  // namespace
}  // namespace lowspan::test
