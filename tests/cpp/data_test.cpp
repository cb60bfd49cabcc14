// Scaled and dropped features, sparse files and streams, where the sanitizers see them.

#include <climits>
#include <filesystem>
#include <fstream>
#include <lowspan/lowspan.hpp>

#include "core/control_group.hpp"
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
