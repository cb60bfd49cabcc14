#pragma once

// Estimates of the Frobenius norm of a matrix E from its product with a few Gaussian columns G.

#include <algorithm>

#include "backend/host.hpp"
#include "comm/axis.hpp"
#include "dense/thin_qr.hpp"

namespace lowspan::detail {

/// ‖E·G‖ / `probe_gain` estimates ‖E‖.
inline constexpr double probe_gain = 4;

template <class T>
Matrix<T> make_probes(Queue<T>& queue, const Axis& rows, std::uint64_t seed) {
  Matrix<T> g = queue.matrix(rows.here(), 16 / parts<T>);
  rows.gaussian(queue, {seed, Substreams::probes}, g);
  return g;
}

/// Estimates ‖E‖² from `probed` = E·G on one process, where E's rows may lie mostly in the span of
/// the first few `rows`. Those must not depend on G.
///
/// A few probes misjudge a matrix of low rank. But for an orthonormal basis W of that span, their
/// gain Wᴴ·G = L·Zᴴ is known, so E·W ≈ E·G·Z·L⁻¹. Only the rest of E is left to chance. It is found
/// from the part of E·G outside Z, and its expected share is taken out of the first part.
template <class T>
double deflated_squares(Queue<T>& queue, ConstView<T> probed, ConstView<T> g, ConstView<T> rows) {
  const Index count = std::min({Index{6 / parts<T>}, rows.rows(), rows.cols()});
  Queue<T>& host = host_queue<T>();
  const Matrix<T> leading = to_host<T>(queue, copy_of(queue, adjoint(rows.row_range(0, count))));
  const Matrix<T> gain =
      product(host, adjoint(to_host(queue, g)), orthonormal_basis<T>(host, leading));
  const Matrix<T> z = orthonormal_basis<T>(host, gain);
  const Matrix<T> inverse = product(host, adjoint(gain), z);
  lapack::Routines<T>::invert_lower(inverse);

  const Matrix<T> along = product(queue, probed, to_device(queue, z));
  const double rest = std::max(0.0, squares_of(queue, probed) - squares_of(queue, along)) /
                      static_cast<double>((g.cols() - count) * parts<T>);
  const double within = squares_of(queue, product(queue, along, to_device(queue, inverse)));
  return std::max(0.0, within - parts<T> * rest * squares_of(host, inverse)) + rest;
}

}  // namespace lowspan::detail
