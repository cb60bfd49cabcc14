// Scaled and dropped features, sparse files and streams, where the sanitizers see them.

#include <climits>
#include <filesystem>
#include <fstream>
#include <lowspan/lowspan.hpp>
#include <thread>

#include "backend/cpu/current.hpp"
#include "core/control_group.hpp"
#include "input/open.hpp"
#include "support/matrices.hpp"

namespace lowspan::test {
namespace {

/// The nonzero entries of a matrix, by rows.
struct Rows {
  explicit Rows(MatrixView<const double> a) : cols(a.cols()) {
    for (Index i = 0; i < a.rows(); ++i) {
      for (Index j = 0; j < cols; ++j) {
        if (a(i, j) == 0) continue;
        indices.push_back(j);
        values.push_back(a(i, j));
      }
      starts.push_back(std::ssize(values));
    }
  }
  SparseView<double> view() const {
    return {std::ssize(starts) - 1, cols,           Order::row_major, std::ssize(values),
            starts.data(),          indices.data(), values.data()};
  }
  SparseReader<double> reader() const {
    return {std::ssize(starts) - 1, cols, Order::row_major, starts,
            [this](Index first, std::span<std::int32_t> to_indices, std::span<double> to_values) {
              std::copy_n(&indices[first], to_indices.size(), to_indices.begin());
              std::copy_n(&values[first], to_values.size(), to_values.begin());
            }};
  }

  Index cols;
  std::vector<Index> starts{0};
  std::vector<Index> indices;
  std::vector<double> values;
};

Matrix<double> mostly_zero(Index rows, Index cols) {
  return tabulate<double>(rows, cols, [](Index i, Index j) {
    return (i * 7 + j) % 11 == 0 ? std::cos(static_cast<double>(i * j)) * harmonic(j) : 0;
  });
}

TEST(Data, EveryKindOfMatrixIsScaledAndLosesItsGaps) {
  const Matrix<double> a = mostly_zero(130, 37);
  a(5, 9) = std::nan("");
  const Matrix<double> scaled = tabulate<double>(130, 37, [&](Index i, Index j) {
    double sum = 0;
    double squares = 0;
    for (Index k = 0; k < 130; ++k) sum += a(k, j), squares += a(k, j) * a(k, j);
    return j == 9 ? 0 : (a(i, j) - sum / 130) / std::sqrt(squares / 130 - sum * sum / 130 / 130);
  });
  const Rows rows(a);
  for (const Input<double>& x : {Input<double>(a), Input<double>::streamed(a),
                                 Input<double>(rows.view()), Input<double>(rows.reader())}) {
    const PCA<double> r = pca(x, {.rtol = 0.5, .missing = Missing::drop, .scale = true});
    EXPECT_EQ(std::ranges::count(r.kept, false), 1);
    EXPECT_TRUE(std::isnan(r.mean[9]));
    expect_promise(scaled, times(weighted(r.U, r.s), r.Vh), r, 0.5);
    EXPECT_THROW(svd(x, {.rank = 1}), std::invalid_argument);
  }
}

/// A dense or sparse matrix of four pieces, which is computed as it is read and records the reads.
class FourPieces : public testing::TestWithParam<Storage> {
 protected:
  static constexpr Index cols = 1024;
  static constexpr Index stored_in_row = 512;

  FourPieces() {
    // Loops cost nothing, so that the team shares each of them on any processor.
    kernels.tuning.loop_seconds = 1e-12;
    kernels.tuning.loop_seconds_per_thread = kernels.tuning.wake_seconds_per_thread = 0;
  }

  static float entry(Index i, Index j) { return static_cast<float>((i * 31 + j * 17) % 23 - 11); }
  static bool sparse() { return is_sparse(GetParam()); }
  static Index piece_rows() { return sparse() ? (1 << 21) / stored_in_row : (1 << 20) / cols; }
  static Index rows() { return 4 * piece_rows() - 100; }

  std::shared_ptr<Source<float>> open(const Treatment& treatment = {}) {
    const auto block = [this](Index row, Index col, MatrixView<float> out) {
      record(row);
      for (Index i = 0; i < out.rows(); ++i) {
        for (Index j = 0; j < out.cols(); ++j) out(i, j) = entry(row + i, col + j);
      }
    };
    const auto slice = [this](Index first, std::span<std::int32_t> indices,
                              std::span<float> values) {
      record(first / stored_in_row);
      for (Index e = 0; e < std::ssize(values); ++e) {
        indices[e] = static_cast<std::int32_t>((first + e) % stored_in_row * 2);
        values[e] = entry((first + e) / stored_in_row, indices[e]);
      }
    };
    std::vector<Index> starts;
    for (Index i = 0; i <= rows(); ++i) starts.push_back(i * stored_in_row);
    const Input<float> input =
        sparse() ? Input<float>(SparseReader<float>{rows(), cols, Order::row_major, starts, slice})
                 : Input<float>(BlockReader<float>{rows(), cols, Order::row_major, block});
    return open_on_host(host_queue<float>(), rows(), input, GetParam(), treatment).source;
  }

  /// The pieces that were read since the last call. A star marks a read inside a parallel loop.
  std::string reads() { return std::exchange(reads_, {}); }

  Kernels kernels = default_kernels();
  Index failing = -1;

 private:
  void record(Index row) {
    EXPECT_EQ(std::this_thread::get_id(), caller_);
    if (row / piece_rows() == failing) throw std::range_error("the disk is gone");
    reads_ += std::to_string(row / piece_rows()) + (is_in_task() ? "*" : "");
  }

  std::thread::id caller_ = std::this_thread::get_id();
  std::string reads_;
};

TEST_P(FourPieces, EachPassReadsEachPieceOnceAndBesideTheWorkOnTheLast) {
  const Team team(3, kernels);
  const std::string pass = "01*2*3*";
  open();
  EXPECT_EQ(reads(), pass);
  // The survey finds the norm of a dense matrix too.
  const auto a = open({.centres = true, .scales = true});
  EXPECT_EQ(reads(), sparse() ? pass + pass : pass);
  Random random(1);
  for (const Index width : {8, 64}) {
    const Matrix<float> x = random_matrix<float>(random, cols, width);
    const Matrix<float> z = host_matrix<float>(rows(), width);
    const Matrix<float> y = host_matrix<float>(cols, width);
    a->multiply(x, z);
    EXPECT_EQ(reads(), pass);
    a->multiply_adjoint(z, y);
    EXPECT_EQ(reads(), pass);
    a->power_step(true, x, {}, y);
    EXPECT_EQ(reads(), pass);
  }
  a->copy_block(piece_rows() - 1, 0, host_matrix<float>(2, cols));
  EXPECT_EQ(std::ranges::count_if(reads(), [](char c) { return c != '*'; }), sparse() ? 2 : 1);
}

TEST_P(FourPieces, APowerStepIsRightAndHasTheSameBitsOnAnyTeam) {
  Random random(1);
  const Matrix<float> x = random_matrix<float>(random, cols, 2);
  const auto step_on = [&](int threads) {
    const Team team(threads, kernels);
    Matrix<float> y = host_matrix<float>(cols, 2);
    open()->power_step(true, x, {}, y);
    return y;
  };
  const Matrix<float> a = tabulate<float>(
      rows(), cols, [](Index i, Index j) { return sparse() && j % 2 == 1 ? 0 : entry(i, j); });
  const Matrix<double> expected = times(a, times(a, x), true);
  const Matrix<float> y = step_on(1);
  EXPECT_LE(frobenius(minus(expected, y)), 1e-5 * frobenius(expected));
  EXPECT_EQ(frobenius(minus(step_on(3), y)), 0);
}

TEST_P(FourPieces, AReadersExceptionEndsThePassAndSparesTheNext) {
  const Team team(3, kernels);
  const auto a = open();
  Random random(1);
  const Matrix<float> x = random_matrix<float>(random, cols, 8);
  const Matrix<float> before = host_matrix<float>(rows(), 8);
  const Matrix<float> after = host_matrix<float>(rows(), 8);
  a->multiply(x, before);
  reads();
  failing = 2;
  EXPECT_THROW(a->multiply(x, after), std::range_error);
  EXPECT_EQ(reads(), "01*");
  failing = -1;
  a->multiply(x, after);
  EXPECT_EQ(frobenius(minus(before, after)), 0);
}

INSTANTIATE_TEST_SUITE_P(Data, FourPieces,
                         testing::Values(Storage::streamed, Storage::streamed_sparse));

TEST(Data, AStreamIsMergedSavedAndContinuedWithinItsBound) {
  for (const Index cols : {30, 1100}) {
    const Matrix<double> a = mostly_zero(cols == 30 ? 5000 : 700, cols);
    const Options options{.rtol = 0.7, .max_rank = 12};
    Incremental<double> first(options);
    Incremental<double> second(options);
    for (Index i = 0; i < 300; ++i) first.update(a.row_range(i, 1));
    second.update(Rows(a.row_range(300, 250)).view());
    first.merge(second);
    EXPECT_THROW(first.update(a.col_range(0, 3)), std::invalid_argument);
    const std::string saved = first.save();
    EXPECT_THROW(Incremental<double>::load(saved.substr(0, saved.size() - 8)),
                 std::invalid_argument);
    auto stream = Incremental<double>::load(saved);
    stream.update(a.rows_from(550));

    const PCA<double> r = stream.result();
    const double error = frobenius(minus(a, times(times(a, r.Vh.transposed()), r.Vh)));
    EXPECT_EQ(stream.rows(), a.rows());
    EXPECT_TRUE(r.converged);
    EXPECT_LE(error, r.error);
    EXPECT_LE(r.error, 0.7 * frobenius(a));
  }
}

TEST(Data, AContainersLimitIsTheLeastOfItsGroups) {
  const std::filesystem::path root = testing::TempDir() + "lowspan-groups";
  std::filesystem::create_directories(root / "outer" / "inner");
  std::ofstream(root / "membership") << "0::/outer/inner\n";
  std::ofstream(root / "outer" / "memory.max") << "5000\n";
  std::ofstream(root / "outer" / "inner" / "memory.max") << "max\n";
  std::ofstream(root / "outer" / "cpu.max") << "max 100000\n";
  std::ofstream(root / "outer" / "inner" / "cpu.max") << "250000 100000\n";
  const detail::ControlGroups groups{root / "membership", root};
  EXPECT_EQ(groups.memory(), 5000U);
  EXPECT_EQ(groups.processors(), 3);
  const detail::ControlGroups none{root / "absent", root};
  EXPECT_EQ(none.memory(), SIZE_MAX);
  EXPECT_EQ(none.processors(), INT_MAX);

  // Version 1 has a tree for each controller, and writes -1 for no quota.
  std::filesystem::create_directories(root / "cpu" / "job");
  std::ofstream(root / "membership") << "5:cpuset:/other\n3:cpu,cpuacct:/job\n";
  std::ofstream(root / "cpu" / "cpu.cfs_quota_us") << "-1\n";
  std::ofstream(root / "cpu" / "cpu.cfs_period_us") << "100000\n";
  EXPECT_EQ(groups.processors(), INT_MAX);
  std::ofstream(root / "cpu" / "job" / "cpu.cfs_quota_us") << "20000\n";
  std::ofstream(root / "cpu" / "job" / "cpu.cfs_period_us") << "50000\n";
  EXPECT_EQ(groups.processors(), 1);
  std::filesystem::remove_all(root);
}

}  // namespace
}  // namespace lowspan::test
