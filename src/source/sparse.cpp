#include "source/sparse.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "backend/cpu/cpu_queue.hpp"
#include "source/magnitude.hpp"

namespace lowspan::detail {

template <class T>
SparseSource<T>::SparseSource(Queue<T>& queue, const Axis& rows, const SparseView<T>& a,
                              int threads)
    : Source<T>(queue, rows, a.cols()), threads_(threads) {
  // Transposing sorts the entries and adds the duplicates.
  Compressed<T> given = Compressed<T>::from_lines(a);
  if (a.order() == Order::row_major) {
    by_cols_ = given.transposed();
    if (given.is_canonical()) by_rows_ = std::move(given);
  } else {
    by_cols_ = given.is_canonical() ? std::move(given) : given.transposed().transposed();
  }
  finish();
}

template <class T>
double SparseSource<T>::finish() {
  const View<T> values(by_cols_.values.data(), std::ssize(by_cols_.values), 1);
  const auto describe = [&] {
    Index e = 0;
    while (std::isfinite(std::real(values(e, 0))) && std::isfinite(std::imag(values(e, 0)))) ++e;
    const Index col = std::ranges::upper_bound(by_cols_.starts, e) - by_cols_.starts.begin() - 1;
    return describe_entry("the matrix", this->row_axis().offset() + by_cols_.indices[e], col,
                          values(e, 0));
  };
  const Magnitude found = NormCheck<T>().measure(
      this->row_axis(), [&](double scale) { return squares_of<T>(this->queue(), values, scale); },
      describe);
  if (found.scale != 1) this->queue().copy(values, values, found.scale);
  this->set_magnitude({found.scale * this->magnitude().scale, found.norm});
  if (found.scale != 1 || by_rows_.values.empty()) by_rows_ = by_cols_.transposed();
  entries_ = this->row_axis().sum(static_cast<double>(values.rows()));
  return found.scale;
}

template <class T>
void SparseSource<T>::multiply(ConstView<T> x, View<T> y) {
  by_rows_.multiply(threads_, false, x, y, packed_);
}

template <class T>
void SparseSource<T>::multiply_adjoint(ConstView<T> x, View<T> y) {
  by_cols_.multiply(threads_, true, x, y, packed_);
  this->complete(true, y);
}

template <class T>
void SparseSource<T>::copy_block(Index row, Index col, View<T> out) {
  this->queue().set_diagonal(out, 0);
  out.rows() <= out.cols() ? by_rows_.scatter(row, col, out)
                           : by_cols_.scatter(col, row, out.transposed());
}

// ‖A‖² − 2·Re tr(Lᴴ·A·Rᴴ) + tr(LᴴL·RRᴴ) cancels, which double precision can afford for single.
template <class T>
std::optional<double> SparseSource<T>::residual_squares(Operand<T> left, Operand<T> right) {
  using W = Wide<T>;
  if (std::is_same_v<T, W>) return std::nullopt;
  const auto widened = [&](Operand<T> x) { return converted<W>(copy_of(this->queue(), x)); };
  const auto real_dot = [](const Matrix<W>& x, const Matrix<W>& y) {
    CompensatedSum sum;
    for (Index k = 0; k < x.rows() * x.cols(); ++k)
      sum.add(std::real(conj_if(true, x.data()[k]) * y.data()[k]));
    return sum.value();
  };
  CpuQueue<W> queue(threads_);
  const Matrix<W> l = widened(left);
  const Matrix<W> rh = widened(adjoint(right));
  const Compressed<W> a{by_rows_.cols,
                        by_rows_.starts,
                        by_rows_.indices,
                        {by_rows_.values.begin(), by_rows_.values.end()}};
  const Matrix<W> sampled = queue.matrix(l.rows(), l.cols());
  Matrix<W> packed;
  a.multiply(threads_, false, rh, sampled, packed);
  const double here =
      real_dot(product<W>(queue, adjoint(l), l), product<W>(queue, adjoint(rh), rh)) -
      2 * real_dot(l, sampled);
  const double whole = square(this->magnitude().norm);
  const double squares = whole + this->row_axis().sum(here);
  return squares > 1e-11 * whole ? std::optional(squares) : std::nullopt;
}

template <class T>
typename SparseSource<T>::Means SparseSource<T>::centre_full_columns() {
  const Axis& rows = this->row_axis();
  const Index n = this->cols();
  const auto m = static_cast<double>(rows.size());
  std::vector<double> counts(n);
  for (Index j = 0; j < n; ++j)
    counts[j] = static_cast<double>(by_cols_.starts[j + 1] - by_cols_.starts[j]);
  // The second round removes the rounding errors of the first, so that a constant column is exact.
  std::vector<Wide<T>> mean(n);
  for (int round = 0; round < 2; ++round) {
    std::vector<Wide<T>> sums(n);
    for (Index j = 0; j < n; ++j) {
      sums[j] = (counts[j] - static_cast<double>(rows.here())) * mean[j];
      for (Index e = by_cols_.starts[j]; e < by_cols_.starts[j + 1]; ++e)
        sums[j] += Wide<T>(by_cols_.values[e]) - mean[j];
    }
    rows.sum_on_host(View<Wide<T>>(sums.data(), n, 1));
    for (Index j = 0; j < n; ++j) mean[j] += sums[j] / m;
  }
  rows.sum(counts);

  Means means;
  Compressed<T> centred{by_cols_.cols};
  for (Index j = 0; j < n; ++j) {
    const auto shift = static_cast<T>(mean[j]);
    const bool full = 2 * counts[j] > m;
    means.all.push_back(static_cast<T>(Wide<T>(shift) / this->magnitude().scale));
    means.rest.push_back(full ? T(0) : shift);
    for (std::int32_t i = 0; full && i < rows.here(); ++i) {
      centred.indices.push_back(i);
      centred.values.push_back(-shift);
    }
    for (Index e = by_cols_.starts[j]; e < by_cols_.starts[j + 1]; ++e) {
      if (full) {
        centred.values[centred.starts.back() + by_cols_.indices[e]] += by_cols_.values[e];
      } else {
        centred.indices.push_back(by_cols_.indices[e]);
        centred.values.push_back(by_cols_.values[e]);
      }
    }
    centred.starts.push_back(std::ssize(centred.values));
  }
  if (means.rest == std::vector<T>(mean.begin(), mean.end())) return means;
  by_cols_ = std::move(centred);
  by_rows_ = {};
  const double factor = finish();
  for (T& value : means.rest) value = static_cast<T>(Wide<T>(value) * factor);
  return means;
}

LOWSPAN_INSTANTIATE(SparseSource);

}  // namespace lowspan::detail
