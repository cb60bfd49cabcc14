#include "backend/device/device_solver.hpp"

#include "backend/blocking.hpp"
#include "core/message.hpp"

namespace lowspan::detail {
namespace {

void require_converged(int info, const char* routine) {
  if (info != 0) throw DeviceError(message("the device's ", routine, " failed with info ", info));
}

}  // namespace

// The other triangle of the caller's matrix may never have been written.
template <class W>
Matrix<W> DeviceSolver<W>::lower_triangle_of(ConstView<W> a) {
  const Matrix<W> host = queue_.staging(a.rows(), a.cols());
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i < a.rows(); ++i) host(i, j) = i < j ? W(0) : a(i, j);
  }
  Matrix<W> device = queue_.matrix(a.rows(), a.cols());
  queue_.upload(host, device);
  return device;
}

template <class W>
int DeviceSolver<W>::run(const Results& results,
                         const std::function<void(Solver&, const Solver::Call&)>& work) {
  if (results.matrices[0].first.empty()) return 0;
  const std::shared_ptr<void> device_info = queue_.solve(work);
  const std::shared_ptr<void> info = queue_.allocate_host(sizeof(int));
  const std::shared_ptr<void> values = queue_.allocate_host(results.values.size_bytes());
  queue_.fetch(device_info.get(), sizeof(int), info.get());
  queue_.fetch(results.device_values, results.values.size_bytes(), values.get());
  std::vector<Matrix<W>> staged;
  for (const auto& [there, here] : results.matrices)
    queue_.download(there, staged.emplace_back(queue_.staging(here.rows(), here.cols())));
  queue_.synchronize();

  std::copy_n(static_cast<const double*>(values.get()), results.values.size(),
              results.values.begin());
  for (std::size_t k = 0; k < staged.size(); ++k) {
    const View<W> here = results.matrices[k].second;
    for (Index j = 0; j < here.cols(); ++j) std::copy_n(&staged[k](0, j), here.rows(), &here(0, j));
  }
  return *static_cast<const int*>(info.get());
}

template <class W>
void DeviceSolver<W>::eigh(View<W> a, std::span<double> values) {
  const Matrix<W> x = lower_triangle_of(a);
  const std::shared_ptr<void> w = queue_.allocate(values.size_bytes());
  const int info = run({{{x, a}}, w.get(), values}, [&](Solver& solver, const Solver::Call& call) {
    solver.syevd(call, a.rows(), x.data(), static_cast<double*>(w.get()));
  });
  require_converged(info, "eigensolver");
}

template <class W>
void DeviceSolver<W>::svd(View<W> a, View<W> u, std::span<double> s, View<W> vh) {
  const Matrix<W> x = to_device<W>(queue_, a);
  const Matrix<W> left = queue_.matrix(a.rows(), a.rows());
  const Matrix<W> right = queue_.matrix(a.rows(), a.rows());
  const std::shared_ptr<void> values = queue_.allocate(s.size_bytes());
  const int info = run({{{left, u}, {right, vh}}, values.get(), s},
                       [&](Solver& solver, const Solver::Call& call) {
                         solver.gesvd(call, a.rows(), x.data(), static_cast<double*>(values.get()),
                                      left.data(), right.data());
                       });
  require_converged(info, "SVD");
}

template <class W>
Index DeviceSolver<W>::cholesky(View<W> a) {
  const Matrix<W> x = lower_triangle_of(a);
  const int info = run({{{x, a}}}, [&](Solver& solver, const Solver::Call& call) {
    solver.potrf(call, a.rows(), x.data());
  });
  require_converged(std::min(info, 0), "Cholesky factorization");
  return info == 0 ? a.rows() : info - 1;
}

template <class W>
void DeviceSolver<W>::invert_lower(View<W> a) {
  const Matrix<W> l = lower_triangle_of(a);
  const Matrix<W> inverse = queue_.matrix(a.rows(), a.rows());
  queue_.set_diagonal(inverse, 1);
  run({{{inverse, a}}}, [&](Solver& solver, const Solver::Call& call) {
    solver.trsm(call.precision, a.rows(), l.data(), inverse.data());
  });
}

template class DeviceSolver<double>;
template class DeviceSolver<std::complex<double>>;

}  // namespace lowspan::detail
