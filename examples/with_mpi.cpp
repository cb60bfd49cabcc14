// Each process holds some rows of a Hilbert matrix, and gets the same rows of U.

#include <cmath>
#include <cstdio>
#include <lowspan/mpi.hpp>
#include <vector>

namespace {

bool factor_and_check(int process) {
  const lowspan::Index rows = 300;
  const lowspan::Index cols = 200;
  std::vector<double> entries(rows * cols);
  const lowspan::MatrixView<double> a(entries.data(), rows, cols);
  for (lowspan::Index j = 0; j < cols; ++j) {
    for (lowspan::Index i = 0; i < rows; ++i)
      a(i, j) = 1 / static_cast<double>(1 + process * rows + i + j);
  }

  const auto r = lowspan::svd(a, {.rtol = 1e-8, .comm = lowspan::mpi(MPI_COMM_WORLD)});

  double squares = 0;
  for (lowspan::Index j = 0; j < cols; ++j) {
    for (lowspan::Index i = 0; i < rows; ++i) {
      for (lowspan::Index k = 0; k < r.rank; ++k) a(i, j) -= r.U(i, k) * r.s[k] * r.Vh(k, j);
      squares += a(i, j) * a(i, j);
    }
  }
  MPI_Allreduce(MPI_IN_PLACE, &squares, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  if (process == 0) {
    std::printf("rank %ld, reported error %.4g, checked error %.4g\n", static_cast<long>(r.rank),
                r.error, std::sqrt(squares));
  }
  return r.converged && std::abs(r.error - std::sqrt(squares)) <= 0.01 * r.error;
}

}  // namespace

int main(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  int process = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &process);
  int status = 2;
  try {
    status = factor_and_check(process) ? 0 : 1;
  } catch (const std::exception& error) {  // the same on every process
    std::fprintf(stderr, "%s\n", error.what());
  }
  MPI_Finalize();
  return status;
}
