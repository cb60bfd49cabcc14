// Compresses an Eigen matrix, and checks the reported error with Eigen.

#include <Eigen/Core>
#include <cmath>
#include <cstdio>
#include <lowspan/lowspan.hpp>

namespace {

auto as_eigen(const lowspan::Matrix<double>& m) {
  using Stride = Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>;
  return Eigen::Map<const Eigen::MatrixXd, 0, Stride>(m.data(), m.rows(), m.cols(),
                                                      Stride(m.col_stride(), m.row_stride()));
}

}  // namespace

int main() try {
  const Eigen::MatrixXd a = Eigen::MatrixXd::NullaryExpr(
      500, 400,
      [](Eigen::Index i, Eigen::Index j) { return 1.0 / static_cast<double>(1 + i + j); });

  const auto f = lowspan::qb(a, {.rtol = 1e-8});

  const double checked = (a - as_eigen(f.Q()) * as_eigen(f.B())).norm();
  std::printf("rank %ld, reported error %.4g, checked error %.4g\n", static_cast<long>(f.rank),
              f.error, checked);
  return f.converged && std::abs(f.error - checked) <= 0.01 * checked ? 0 : 1;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
}
