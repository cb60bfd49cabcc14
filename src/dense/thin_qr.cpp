#include "dense/thin_qr.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace lowspan::detail {

template <class T>
ThinQr<T>::ThinQr(Queue<T>& queue, const Axis& rows, Matrix<T> x, bool may_be_orthogonal)
    : queue_(queue), rows_(rows), algebra_(queue), x_(std::move(x)) {
  if (x_.cols() > 0 && !(may_be_orthogonal && factor_by_cholesky())) factor_by_reflectors();
}

// Xᴴ·X = D·C·D with a unit diagonal in C, and C = L·Lᴴ, give R = Lᴴ·D. Q loses κ(C) in
// orthogonality.
template <class T>
bool ThinQr<T>::factor_by_cholesky() {
  const Index order = x_.cols();
  const Matrix<T> gram = queue_.matrix(order, order);
  queue_.set_diagonal(gram, 0);
  queue_.lower_gram(adjoint(x_), 0, gram);
  const Matrix<T> staged = queue_.staging(order, order);
  queue_.download(gram, staged);
  // The lengths become singular values, so they are summed in double precision.
  std::vector<double> lengths = column_squares<T>(queue_, x_);
  rows_.sum(lengths);
  const Matrix<W> c = converted<W>(staged);
  rows_.sum_on_host<W>(c);
  if (!(std::ranges::min(lengths) > square(eps<T>) * std::ranges::max(lengths))) return false;
  for (double& length : lengths) length = std::sqrt(length);

  std::vector<double> departures(order);
  const Work work = traffic<W>("scale", 4 * order * order);
  parallel_spans(order, 1, work, [&](Span cols) {
    for (Index j = cols.first; j < cols.end(); ++j) {
      c(j, j) = 1;
      for (Index i = j + 1; i < order; ++i)
        departures[j] += 2 * std::norm(c(i, j) /= lengths[i] * lengths[j]);
    }
  });
  const double departure = std::accumulate(departures.begin(), departures.end(), 0.0);
  // This keeps κ(C) below 3.
  if (!(departure < 0.25)) return false;
  const Matrix<W> inverse = host_matrix<W>(order, order);
  host_queue<W>().set_diagonal(inverse, 0);
  if (!algebra_.factor_and_invert(c, inverse)) return false;
  inverse_r_ = {inverse.transposed(), inverse.owner()};
  r_ = host_matrix<W>(order, order);
  parallel_spans(order, 8, work, [&](Span cols) {
    for (Index j = cols.first; j < cols.end(); ++j) {
      for (Index i = 0; i < order; ++i) {
        r_(i, j) = i <= j ? conj_if(true, c(j, i)) * lengths[j] : W(0);
        inverse(i, j) = conj_if(true, inverse(i, j)) / lengths[j];
      }
    }
  });
  return true;
}

template <class T>
void ThinQr<T>::reflect(bool on_device) {
  constexpr Index panel_width = 32;
  const Index order = x_.cols();
  Reflectors<T>& h = h_.emplace_back(queue_, rows_, panel_width, panel_width, order, order);
  PanelQr<T> qr(queue_, rows_, std::min(panel_width, order), on_device);
  for (Index first = 0; first < order; first += panel_width) {
    const View<T> rest = x_.col_range(first, order - first);
    const Index width = std::min(panel_width, rest.cols());
    h.apply_adjoint(h.append(qr.reflectors_of(rest.col_range(0, width), first)), rest);
  }
}

// A device's QR may sum so that much more than rounding stays below the diagonal. Its reflectors
// are unitary all the same, and a second round has only that small rest to sum over.
template <class T>
void ThinQr<T>::factor_by_reflectors() {
  const Index order = x_.cols();
  const bool on_device = device_takes_panels(queue_, rows_);
  for (int round = 0; round < (on_device ? 2 : 1); ++round) reflect(on_device);
  r_ = converted<W>(to_host(queue_, rows_.top(queue_, x_, order)));
  x_ = {};
  for (Index i = 0; i < order; ++i) {
    const double size = std::abs(r_(i, i));
    signs_.push_back(size > 0 ? r_(i, i) / size : W(1));
    for (Index j = 0; j < order; ++j) r_(i, j) = j < i ? W(0) : conj_if(true, signs_[i]) * r_(i, j);
    r_(i, i) = size;
  }
}

template <class T>
Matrix<T> ThinQr<T>::q(Index first, Index count) {
  if (h_.empty() && first == 0 && count > 0)
    return multiply_in_place(to_device(queue_, inverse_r_.block(0, 0, count, count)), true);
  const Matrix<W> columns = host_matrix<W>(r_.rows(), count);
  for (Index j = 0; j < count; ++j) {
    for (Index i = 0; i < columns.rows(); ++i) columns(i, j) = i == first + j ? 1 : 0;
  }
  return q_times(columns);
}

template <class T>
Matrix<T> ThinQr<T>::q_times(ConstView<W> m) {
  if (m.empty()) return queue_.matrix(rows_.here(), m.cols());
  if (h_.empty()) {
    const Matrix<W> factor = algebra_.with_queue([&](Queue<W>& wide) {
      return on_host(wide, product<W>(wide, to_device(wide, inverse_r_), to_device(wide, m)));
    });
    return multiply_in_place(to_device(queue_, factor), false);
  }
  const Matrix<W> top = converted<W>(m);
  for (Index j = 0; j < top.cols(); ++j) {
    for (Index i = 0; i < top.rows(); ++i) top(i, j) *= signs_[i];
  }
  Matrix<T> q = queue_.matrix(rows_.here(), m.cols());
  rows_.pad(queue_, to_device(queue_, top), q);
  for (auto h = h_.rbegin(); h != h_.rend(); ++h) h->apply({0, h->count()}, q);
  return q;
}

// X ← X·M, a few megabytes of rows at a time. A triangular M leaves out the columns after each
// strip.
template <class T>
Matrix<T> ThinQr<T>::multiply_in_place(ConstView<T> m, bool triangular) {
  const Index room = Index{queue_.is_host() ? 4 : 64} << 20;
  const Index height = std::max<Index>(room / (m.rows() * Index{sizeof(T)}), 2048);
  const Index strip = triangular ? std::max<Index>(round_up(m.cols() / 4, 32), 32) : m.cols();
  const Matrix<T> buffer = queue_.matrix(std::min(height, x_.rows()), m.cols());
  for (Index top = 0; top < x_.rows(); top += height) {
    const View<T> rows = x_.row_range(top, std::min(height, x_.rows() - top));
    for (Index first = 0; first < m.cols(); first += strip) {
      const Index count = std::min(strip, m.cols() - first);
      const Index depth = triangular ? first + count : m.rows();
      queue_.multiply(1, rows.col_range(0, depth), m.block(0, first, depth, count), 0,
                      buffer.block(0, first, rows.rows(), count));
    }
    queue_.copy(buffer.row_range(0, rows.rows()), rows.col_range(0, m.cols()), 1);
  }
  return {x_.col_range(0, m.cols()), x_.owner()};
}

LOWSPAN_INSTANTIATE(ThinQr);

}  // namespace lowspan::detail
