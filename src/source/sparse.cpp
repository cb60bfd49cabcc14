#include "source/sparse.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "backend/cpu/cpu_queue.hpp"
#include "source/magnitude.hpp"

namespace lowspan::detail {
namespace {

/// Subtracts a number from all entries of each row, stored or not, which fills the row unless it is
/// 0.
template <class T>
Compressed<T> with_rows_shifted(const Compressed<T>& a, const std::vector<T>& shifts) {
  std::vector<Index> starts{0};
  std::vector<std::int32_t> indices;
  std::vector<T> values;
  for (Index i = 0; i < a.rows(); ++i) {
    const bool fills = shifts[i] != T(0);
    for (std::int32_t j = 0; fills && j < a.cols; ++j) {
      indices.push_back(j);
      values.push_back(-shifts[i]);
    }
    for (Index e = a.starts[i]; e < a.starts[i + 1]; ++e) {
      if (fills) {
        values[starts.back() + a.indices[e]] += a.values[e];
      } else {
        indices.push_back(a.indices[e]);
        values.push_back(a.values[e]);
      }
    }
    starts.push_back(std::ssize(values));
  }
  return {a.cols, std::move(starts), std::move(indices), std::move(values)};
}

}  // namespace

template <class T>
SparseSource<T>::SparseSource(Queue<T>& queue, const Axis& rows, const SparseView<T>& a,
                              int threads)
    : SparseSource(queue, rows, a.cols(), a.order(), Compressed<T>::from_lines(a, threads), threads,
                   {}) {
  measure();
}

template <class T>
SparseSource<T>::SparseSource(Queue<T>& queue, const Axis& rows, Index cols, Order order,
                              Compressed<T> lines, int threads, Magnitude magnitude)
    : Source<T>(queue, rows, cols, magnitude),
      threads_(threads),
      order_(order),
      given_(std::move(lines)),
      entries_(rows.sum(static_cast<double>(given_.stored()))) {}

template <class T>
double SparseSource<T>::measure() {
  const ConstView<T> values(given_.values.data(), given_.stored(), 1);
  const auto describe = [&] {
    Index e = 0;
    while (std::isfinite(std::real(values(e, 0))) && std::isfinite(std::imag(values(e, 0)))) ++e;
    Index row = std::ranges::upper_bound(given_.starts, e) - given_.starts.begin() - 1;
    Index col = given_.indices[e];
    if (order_ == Order::column_major) std::swap(row, col);
    return describe_entry("the matrix", this->row_axis().offset() + row, col, values(e, 0));
  };
  const Magnitude found = NormCheck<T>().measure(
      this->row_axis(), [&](double scale) { return squares_of<T>(this->queue(), values, scale); },
      describe);
  if (found.scale != 1) given_ = given_.template converted_to<T>(found.scale, threads_);
  this->set_magnitude({found.scale * this->magnitude().scale, found.norm});
  return found.scale;
}

template <class T>
const Compressed<T>& SparseSource<T>::lines(Order order) {
  if (order == order_) return given_;
  if (!transposed_) transposed_ = given_.transposed();
  return *transposed_;
}

template <class T>
void SparseSource<T>::detach() {
  given_.indices = given_.indices.owning();
  given_.values = given_.values.owning();
}

template <class T>
void SparseSource<T>::multiply(ConstView<T> x, View<T> y) {
  lines(Order::row_major).multiply(threads_, false, x, y, packed_);
}

template <class T>
void SparseSource<T>::multiply_adjoint(ConstView<T> x, View<T> y) {
  lines(Order::column_major).multiply(threads_, true, x, y, packed_);
  this->complete(true, y);
}

template <class T>
void SparseSource<T>::power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) {
  const Compressed<T>& a = lines(flipped ? Order::row_major : Order::column_major);
  if (z.cols() > 0 || !this->may_fuse(flipped) || !a.fuses(threads_, x.cols()))
    return Source<T>::power_step(flipped, x, z, y);
  a.multiply_twice(threads_, x, y, packed_);
  this->complete(flipped, y);
}

template <class T>
void SparseSource<T>::copy_block(Index row, Index col, View<T> out) {
  this->queue().set_diagonal(out, 0);
  // Each line that crosses the block is read whole, so a thin block takes the lines that it spans.
  const double down = static_cast<double>(out.rows()) * static_cast<double>(this->cols());
  const double across = static_cast<double>(out.cols()) * static_cast<double>(this->rows());
  const bool by_rows = order_ == Order::row_major ? down <= 8 * across : 8 * down < across;
  by_rows ? lines(Order::row_major).scatter(row, col, out)
          : lines(Order::column_major).scatter(col, row, out.transposed());
}

// The lines that a search and its exact step both read are shared, so they are transposed once.
template <class T>
std::shared_ptr<Source<Narrow<T>>> SparseSource<T>::narrowed(Narrowing<T> how) {
  const Order order = how.flipped ? Order::row_major : Order::column_major;
  return std::make_shared<SparseSource<Narrow<T>>>(
      how.queue, this->row_axis(), this->cols(), order,
      lines(order).template converted_to<Narrow<T>>(how.factor, threads_), threads_,
      this->magnitude().times(how.factor));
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
  const bool by_rows = order_ == Order::row_major;
  const Matrix<W> sampled = queue.matrix(given_.rows(), l.cols());
  Matrix<W> packed;
  given_.template converted_to<W>(1, threads_)
      .multiply(threads_, !by_rows, by_rows ? rh : l, sampled, packed);
  const double here =
      real_dot(product<W>(queue, adjoint(l), l), product<W>(queue, adjoint(rh), rh)) -
      2 * real_dot(by_rows ? l : rh, sampled);
  const double whole = square(this->magnitude().norm);
  const double squares = whole + this->row_axis().sum(here);
  return squares > 1e-11 * whole ? std::optional(squares) : std::nullopt;
}

template <class T>
std::vector<Wide<T>> SparseSource<T>::column_sums(const std::vector<Wide<T>>& mean,
                                                  std::vector<double>& counts) {
  const Index n = this->cols();
  std::vector<Wide<T>> sums(n);
  counts.assign(n, 0);
  given_.add_up(order_ == Order::column_major, mean, sums, counts);
  for (Index j = 0; j < n; ++j)
    sums[j] += (counts[j] - static_cast<double>(this->rows())) * mean[j];
  this->row_axis().sum_on_host(View<Wide<T>>(sums.data(), n, 1));
  return sums;
}

template <class T>
typename SparseSource<T>::Means SparseSource<T>::centre_full_columns(double largest_share) {
  const auto m = static_cast<double>(this->row_axis().size());
  std::vector<Wide<T>> mean(this->cols());
  std::vector<double> counts;
  const auto improve_mean = [&] {
    const std::vector<Wide<T>> sums = column_sums(mean, counts);
    for (Index j = 0; j < this->cols(); ++j) mean[j] += sums[j] / m;
    this->row_axis().sum(counts);
  };
  improve_mean();
  double squares = 0;
  for (const Wide<T> value : mean) squares += m * std::norm(value);
  const bool is_large = squares > largest_share * square(this->magnitude().norm);
  // A second round removes the rounding errors of the first, so that a constant column is exact.
  if (is_large) improve_mean();

  Means means;
  std::vector<T> shifts;
  for (Index j = 0; j < this->cols(); ++j) {
    const auto rounded = static_cast<T>(mean[j]);
    means.all.push_back(static_cast<T>(Wide<T>(rounded) / this->magnitude().scale));
    shifts.push_back(is_large && 2 * counts[j] > m ? rounded : T(0));
    means.rest.push_back(rounded - shifts.back());
  }
  if (!is_large) return means;
  given_ = with_rows_shifted(lines(Order::column_major), shifts);
  order_ = Order::column_major;
  transposed_.reset();
  entries_ = this->row_axis().sum(static_cast<double>(given_.stored()));
  const double factor = measure();
  for (T& value : means.rest) value = static_cast<T>(Wide<T>(value) * factor);
  return means;
}

LOWSPAN_INSTANTIATE(SparseSource);

}  // namespace lowspan::detail
