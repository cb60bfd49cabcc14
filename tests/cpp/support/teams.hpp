#pragma once

#include <cstring>

#include "lowspan/sparse.hpp"
#include "support/backends.hpp"
#include "support/matrices.hpp"

namespace lowspan::test {

template <class T>
bool have_same_bits(const MatrixView<T>& a, const MatrixView<T>& b) {
  bool same = a.rows() == b.rows() && a.cols() == b.cols();
  for (Index j = 0; same && j < a.cols(); ++j) {
    for (Index i = 0; i < a.rows(); ++i) {
      // NOLINTNEXTLINE(bugprone-suspicious-memory-comparison): the bits are what is compared
      same = same && std::memcmp(&a(i, j), &b(i, j), sizeof(T)) == 0;
    }
  }
  return same;
}

/// What `find` gives on one thread, once teams of other sizes have given the same bits. The sizes
/// reach both the fused schedules and those of large teams.
template <class Find>
auto on_any_team(const Kernels& kernels, const Find& find) {
  const auto on = [&](int threads) {
    const Team team(threads, kernels);
    return find();
  };
  auto alone = on(1);
  for (const int threads : {2, 3, 16})
    EXPECT_TRUE(have_same_bits(alone, on(threads))) << "on " << threads << " threads";
  return alone;
}

/// A random sparse matrix in CSR, whose first row and column are full, and its dense twin.
template <class T>
struct RandomSparse {
  RandomSparse(Random& random, Index rows, Index cols, double density)
      : dense(random_matrix<T>(random, rows, cols)) {
    for (Index i = 0; i < rows; ++i) {
      for (Index j = 0; j < cols; ++j) {
        if (i > 0 && j > 0 && std::uniform_real_distribution()(random) > density) dense(i, j) = 0;
        if (dense(i, j) != T(0)) indices.push_back(j), values.push_back(dense(i, j));
      }
      starts.push_back(std::ssize(values));
    }
  }

  SparseView<T> view() const {
    return {dense.rows(),  dense.cols(),   Order::row_major, std::ssize(values),
            starts.data(), indices.data(), values.data()};
  }

  Matrix<T> dense;
  std::vector<Index> starts{0};
  std::vector<Index> indices;
  std::vector<T> values;
};

}  // namespace lowspan::test
