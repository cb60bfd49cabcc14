#pragma once

// Whether single precision has left out values that the data do determine.

#include <algorithm>
#include <cmath>
#include <optional>

#include "backend/blocking.hpp"
#include "triplets/rayleigh_ritz.hpp"

namespace lowspan::detail {

/// For each of the leading vectors, the share of its squared length that lies in entries which
/// they do not span. An entry with the leverage h counts by 1 − h. A factor that was not formed is
/// taken to be spread evenly.
template <class T>
std::vector<double> exposed_shares(Queue<T>& queue, const Axis& axis, ConstView<T> x, Index count) {
  std::vector<double> shares(count, 0.0);
  const Matrix<T> host = to_host(queue, x.col_range(0, count));
  for (Index i = 0; i < host.rows(); ++i) {
    double rest = 1 - tuned::value_noise * eps<T>;
    for (Index j = 0; j < count; ++j) rest -= std::norm(host(i, j));
    for (Index j = 0; j < count && rest > 0; ++j) shares[j] += rest * std::norm(host(i, j));
  }
  axis.sum(shares);
  if (!axis.any(x.rows() > 0)) std::ranges::fill(shares, 1.0);
  return shares;
}

/// Nothing if the triplets are as good as A's entries allow. Otherwise the size, over ‖A‖, of the
/// values that rounding those entries has made.
///
/// A search resolves values down to a multiple of eps·‖A‖, but each entry was rounded relative to
/// itself. Of those errors, only the part outside the resolved vectors moves the smaller values.
/// That part is small if a few rows or columns dominate, and a random p × q matrix E has values of
/// about ‖E‖·(1/√p + 1/√q).
template <class T>
std::optional<double> noise_under_unresolved(Source<T>& a, const Triplets<T>& triplets) {
  const std::vector<double>& values = triplets.values;
  const double norm = a.magnitude().norm;
  const Index resolved = rank_above(values, tuned::least_resolved * eps<T> * norm);
  if (std::is_same_v<T, Wide<T>> || resolved == std::ssize(values) || resolved == 0)
    return std::nullopt;
  const auto left = exposed_shares<T>(a.queue(), a.row_axis(), triplets.u, resolved);
  const auto right = exposed_shares<T>(a.queue(), a.col_axis(), triplets.v, resolved);
  double squares = 0;
  for (Index j = 0; j < resolved; ++j) squares += square(values[j] / norm) * left[j] * right[j];
  const auto spread = [resolved](const Axis& axis) {
    return 1 / std::sqrt(static_cast<double>(axis.size() - resolved));
  };
  const double noise = tuned::entry_rounding * eps<T> * std::sqrt(squares) *
                       (spread(a.row_axis()) + spread(a.col_axis()));
  if (std::abs(values[resolved]) <= tuned::least_determined * noise * norm) return std::nullopt;
  return noise;
}

}  // namespace lowspan::detail
