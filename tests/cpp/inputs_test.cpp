// The other kinds of matrix, sharded rows and the C interface, where the sanitizers see them.

#include <lowspan/lowspan.h>

#include <barrier>
#include <functional>
#include <lowspan/lowspan.hpp>
#include <thread>

#include "backend/host.hpp"
#include "input/widened.hpp"
#include "support/matrices.hpp"

namespace lowspan::test {
namespace {

double halving(Index i) { return std::pow(0.5, static_cast<double>(i) / 3); }

void copy(MatrixView<const double> from, MatrixView<double> to) {
  for (Index j = 0; j < to.cols(); ++j) {
    for (Index i = 0; i < to.rows(); ++i) to(i, j) = from(i, j);
  }
}

void expect_promise(const Matrix<double>& a, const SVD<double>& r, double rtol) {
  test::expect_promise(a, times(weighted(r.U, r.s), r.Vh), r, rtol);
}

TEST(Inputs, SparseRowsMayBeUnsortedAndRepeatAnIndex) {
  std::vector<int> starts{0};
  std::vector<int> indices;
  std::vector<double> values;
  const Matrix<double> a = tabulate<double>(90, 70, [](Index, Index) { return 0.0; });
  for (int i = 0; i < 90; ++i) {
    for (int k = 0; k < i % 7; ++k) {
      indices.push_back((i * 31 + k * k * 35) % 70);
      values.push_back(halving(indices.back()) * (k + 1));
      a(i, indices.back()) += values.back();
    }
    starts.push_back(static_cast<int>(indices.size()));
  }
  const SparseView<double> sparse(90, 70, Order::row_major, std::ssize(values), starts.data(),
                                  indices.data(), values.data());
  for (const double rtol : {1e-1, 1e-12}) expect_promise(a, svd(sparse, {.rtol = rtol}), rtol);
  EXPECT_NEAR(pca(sparse, {.rank = 3}).s[0], pca(a, {.rank = 3}).s[0], 1e-4);
  indices[5] = 70;
  EXPECT_THROW(qb(sparse, {.rank = 1}), std::invalid_argument);
}

TEST(Inputs, AnOperatorsErrorIsABound) {
  const Matrix<double> a = with_spectrum<double>(200, 170, halving);
  const auto product = [&](bool adjoint) {
    return [&a, adjoint](MatrixView<const double> x, MatrixView<double> y) {
      copy(converted<double>(times(a, x, adjoint)), y);
    };
  };
  const auto r = svd(Operator<double>{200, 170, product(false), product(true)}, {.rtol = 1e-2});
  EXPECT_TRUE(r.converged && r.error_is_bound);
  EXPECT_LE(frobenius(minus(a, times(weighted(r.U, r.s), r.Vh))), r.error);
  EXPECT_LE(r.error, 1e-2 * frobenius(a));
}

TEST(Inputs, ABlockReaderGivesTheDenseResultInEitherOrder) {
  const Matrix<double> a = with_spectrum<double>(150, 60, halving);
  const auto read = [&](Index row, Index col, MatrixView<double> out) {
    copy(a.block(row, col, out.rows(), out.cols()), out);
  };
  for (const Order order : {Order::row_major, Order::column_major}) {
    for (const double rtol : {1e-1, 1e-10})
      expect_promise(a, svd(BlockReader<double>{150, 60, order, read}, {.rtol = rtol}), rtol);
  }
}

TEST(Inputs, PodWithEqualWeightsScalesTheSvd) {
  const Matrix<double> a = with_spectrum<double>(80, 30, halving);
  EXPECT_NEAR(pod(a, std::vector<double>(80, 9), {.rtol = 1e-2}).s[0], 3, 1e-10);
}

TEST(Inputs, PodCentresSingleSnapshotsUnderDoubleWeights) {
  const Matrix<float> a = with_spectrum<float>(80, 30, halving);
  const Matrix<float> shifted =
      tabulate<float>(80, 30, [&](Index i, Index j) { return a(i, j) + 2; });
  const Matrix<double> w =
      tabulate<double>(80, 80, [](Index i, Index j) { return i == j ? 9 : 0; });
  const SVD<float> plain = pod(a, {.rank = 3, .center = true});
  const SVD<float> weighted = pod(shifted, w, {.rank = 3, .center = true});
  EXPECT_NEAR(weighted.s[2], 3 * plain.s[2], 1e-3);
  EXPECT_NEAR(weighted.mean.at(79), plain.mean.at(79) + 2, 1e-6);
  EXPECT_THROW(svd(a, {.rank = 3, .center = true}), std::invalid_argument);
}

TEST(Inputs, AWidenedInputHasTheSameNumbers) {
  const Matrix<float> a = with_spectrum<float>(40, 30, halving);
  const SVD<double> exact = svd(detail::converted<double>(a), {.rank = 30});
  const Input<float> streamed = Input<float>::streamed(a);
  EXPECT_EQ(detail::storage_of(detail::widened(streamed)), detail::Storage::streamed);
  const SVD<double> wide = svd(detail::widened(streamed), {.rank = 30});
  EXPECT_NEAR(wide.s[29], exact.s[29], 1e-14);
  EXPECT_EQ(detail::rounded_like(streamed, wide).Vh(3, 7), static_cast<float>(wide.Vh(3, 7)));
  EXPECT_FALSE(detail::can_widen<float>(Operator<float>{}));
}

/// Stands in for processes with threads.
class Team {
 public:
  explicit Team(int size) : barrier_(size), posted_(size) {}

  template <class R>
  void sum(int rank, std::span<R> values) {
    posted_[rank].assign(values.begin(), values.end());
    barrier_.arrive_and_wait();
    std::ranges::fill(values, 0);
    for (const std::vector<double>& theirs : posted_) {
      for (std::size_t i = 0; i < values.size(); ++i) values[i] += static_cast<R>(theirs.at(i));
    }
    barrier_.arrive_and_wait();
  }
  int size() const { return static_cast<int>(posted_.size()); }

 private:
  std::barrier<> barrier_;
  std::vector<std::vector<double>> posted_;
};

class Member final : public Communicator {
 public:
  Member(Team& team, int rank) : team_(team), rank_(rank) {}
  int rank() const override { return rank_; }
  int size() const override { return team_.size(); }
  void sum(std::span<float> values) override { count(values); }
  void sum(std::span<double> values) override { count(values); }
  std::size_t bytes() const { return bytes_; }

 private:
  template <class R>
  void count(std::span<R> values) {
    bytes_ += values.size_bytes();
    team_.sum(rank_, values);
  }

  Team& team_;
  int rank_;
  std::size_t bytes_ = 0;
};

/// The rows of four members, of which one has none and one has 3.
MatrixView<double> shard(MatrixView<double> a, int member) {
  const std::array<Index, 5> cuts{0, 3, 3, a.rows() / 3, a.rows()};
  return a.block(cuts[member], 0, cuts[member + 1] - cuts[member], a.cols());
}

/// Runs `work` on each of them, and returns the bytes that one has summed.
std::size_t on_four_members(const Options& options,
                            const std::function<void(int, const Options&)>& work) {
  Team team(4);
  Options mine = options;
  mine.threads = 1;
  std::shared_ptr<Member> member;
  std::vector<std::jthread> threads;
  for (int k = 0; k < 4; ++k) {
    mine.comm = member = std::make_shared<Member>(team, k);
    threads.emplace_back(work, k, mine);
  }
  threads.clear();
  return member->bytes();
}

TEST(Sharded, KeepsThePromise) {
  const Matrix<double> a = with_spectrum<double>(300, 120, halving);
  for (const double rtol : {1e-2, 1e-10}) {
    std::array<SVD<double>, 4> results;
    on_four_members({.rtol = rtol, .sampling = Sampling::krylov, .block_size = 8},
                    [&](int k, const Options& options) { results[k] = svd(shard(a, k), options); });
    SVD<double> whole = results[0];
    whole.U = host_matrix<double>(a.rows(), whole.rank);
    for (int k = 0; k < 4; ++k) {
      EXPECT_EQ(results[k].s, whole.s);
      copy(results[k].U, shard(whole.U, k));
    }
    expect_promise(a, whole, rtol);
    EXPECT_LT(orthogonality(whole.U), 1e-13);
  }
}

// How many blocks a tolerance takes depends on the matrix, so the rank is fixed.
TEST(Sharded, SendsNoMoreForMoreRows) {
  for (const Sampling sampling : {Sampling::gaussian, Sampling::krylov}) {
    const auto bytes = [&](Index rows) {
      const Matrix<double> a = with_spectrum<double>(rows, 60, harmonic);
      return on_four_members({.rank = 32, .sampling = sampling, .block_size = 8},
                             [&](int k, const Options& options) { qb(shard(a, k), options); });
    };
    EXPECT_EQ(bytes(200), bytes(2000));
  }
}

TEST(CInterface, NamesTheCauseOfAnErrorAndGivesNoResult) {
  const std::array<float, 4> a{3, 0, 0, 1};
  lowspan_result* result = nullptr;
  const auto call = [&](const char* options) {
    return lowspan_qb(LOWSPAN_FLOAT, LOWSPAN_COLUMN_MAJOR, 2, 2, a.data(), 2, options, &result);
  };
  for (const char* options : {"rtol=-1", "rtol=x", "rtol", "rank=1 rtol_=1"}) {
    EXPECT_EQ(call(options), LOWSPAN_BAD_ARGUMENT);
    EXPECT_NE(std::string(lowspan_last_error()).find("rtol"), std::string::npos);
    EXPECT_EQ(result, nullptr);
  }
  EXPECT_EQ(call("rank=1 overwrite=true"), LOWSPAN_BAD_ARGUMENT);
  EXPECT_NE(std::string(lowspan_last_error()).find("'overwrite' in C"), std::string::npos);
  EXPECT_EQ(lowspan_rank(result), -1);
  EXPECT_TRUE(std::isinf(lowspan_error(result)) && std::isinf(lowspan_rel_error(result)));
  EXPECT_TRUE(!lowspan_left(result) && !lowspan_right(result) && !lowspan_values(result));
  EXPECT_EQ(call("rtol=1e-3 max_rank=1 missing=drop device_panels=false"), LOWSPAN_NOT_CONVERGED);
  EXPECT_EQ(lowspan_rank(result), 1);
  lowspan_free(result);
}

}  // namespace
}  // namespace lowspan::test
