#include "source/sparse.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "backend/host.hpp"
#include "source/magnitude.hpp"

namespace lowspan::detail {

template <class T>
std::string describe_non_finite(const Compressed<T>& lines, Order order, Index row, Index col,
                                const char* name) {
  const auto fault = std::ranges::find_if(lines.values, [](T x) {
    return !std::isfinite(std::real(x)) || !std::isfinite(std::imag(x));
  });
  const Index e = fault - lines.values.begin();
  if (e == lines.stored()) return {};
  Index i = std::ranges::upper_bound(lines.starts, e) - lines.starts.begin() - 1;
  Index j = lines.indices[e];
  if (order == Order::column_major) std::swap(i, j);
  return describe_entry(name, row + i, col + j, *fault);
}

template <class T>
SparseSource<T>::SparseSource(Queue<T>& queue, const Axis& rows, Index cols, Order order,
                              Compressed<T> lines, std::optional<Magnitude> magnitude)
    : Source<T>(queue, rows, cols),
      order_(order),
      given_(std::move(lines)),
      entries_(rows.sum(static_cast<double>(given_.matrix().stored()))) {
  if (!magnitude) {
    const ConstView<T> values(given_.matrix().values.data(), given_.matrix().stored(), 1);
    magnitude = NormCheck<T>().measure(
        rows, [&](double scale) { return squares_of<T>(queue, values, scale); },
        [&] { return describe_non_finite(given_.matrix(), order, rows.offset(), 0); });
    if (magnitude->scale != 1)
      given_ = SparseProduct<T>(given_.matrix().template converted_to<T>(magnitude->scale));
  }
  this->set_magnitude(*magnitude);
}

template <class T>
SparseProduct<T>& SparseSource<T>::lines(Order order) {
  if (order == order_) return given_;
  if (!transposed_) transposed_.emplace(given_.matrix().transposed());
  return *transposed_;
}

template <class T>
void SparseSource<T>::detach() {
  const Compressed<T>& a = given_.matrix();
  given_ = SparseProduct<T>({a.cols, a.starts, a.indices.owning(), a.values.owning()});
}

template <class T>
void SparseSource<T>::multiply(ConstView<T> x, View<T> y) {
  lines(Order::row_major).multiply(false, x, y);
}

template <class T>
void SparseSource<T>::multiply_adjoint(ConstView<T> x, View<T> y) {
  lines(Order::column_major).multiply(true, x, y);
  this->complete(true, y);
}

template <class T>
void SparseSource<T>::power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) {
  SparseProduct<T>& a = lines(flipped ? Order::row_major : Order::column_major);
  if (z.cols() > 0 || !this->may_fuse(flipped) || !a.fuses())
    return Source<T>::power_step(flipped, x, z, y);
  a.multiply_twice(x, y);
  this->complete(flipped, y);
}

template <class T>
void SparseSource<T>::copy_block(Index row, Index col, View<T> out) {
  this->queue().set_diagonal(out, 0);
  // Each line that crosses the block is read whole, so a thin block takes the lines that it spans.
  const double down = static_cast<double>(out.rows()) * static_cast<double>(this->cols());
  const double across = static_cast<double>(out.cols()) * static_cast<double>(this->rows());
  const bool by_rows = order_ == Order::row_major ? down <= 8 * across : 8 * down < across;
  by_rows ? lines(Order::row_major).matrix().scatter(row, col, out)
          : lines(Order::column_major).matrix().scatter(col, row, out.transposed());
}

// The lines that a search and its exact step both read are shared, so they are transposed once.
template <class T>
std::shared_ptr<Source<Narrow<T>>> SparseSource<T>::narrowed(Narrowing<T> how) {
  const Order order = how.flipped ? Order::row_major : Order::column_major;
  return std::make_shared<SparseSource<Narrow<T>>>(
      how.queue, this->row_axis(), this->cols(), order,
      lines(order).matrix().template converted_to<Narrow<T>>(how.factor),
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
  Queue<W>& queue = host_queue<W>();
  const Matrix<W> l = widened(left);
  const Matrix<W> rh = widened(adjoint(right));
  const bool by_rows = order_ == Order::row_major;
  const Matrix<W> sampled = queue.matrix(given_.matrix().rows(), l.cols());
  SparseProduct<W>(given_.matrix().template converted_to<W>(1))
      .multiply(!by_rows, by_rows ? rh : l, sampled);
  const double here =
      real_dot(product<W>(queue, adjoint(l), l), product<W>(queue, adjoint(rh), rh)) -
      2 * real_dot(by_rows ? l : rh, sampled);
  const double whole = square(this->magnitude().norm);
  const double squares = whole + this->row_axis().sum(here);
  return squares > 1e-11 * whole ? std::optional(squares) : std::nullopt;
}

LOWSPAN_INSTANTIATE(SparseSource);
#define LOWSPAN_DESCRIBE(T) \
  template std::string describe_non_finite(const Compressed<T>&, Order, Index, Index, const char*);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_DESCRIBE)

}  // namespace lowspan::detail
