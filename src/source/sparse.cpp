#include "source/sparse.hpp"

#include "backend/blocking.hpp"
#include "backend/host.hpp"
#include "dense/real_dot.hpp"
#include "source/magnitude.hpp"
#include "source/occupied.hpp"

namespace lowspan::detail {

template <class T>
SparseSource<T>::SparseSource(Queue<T>& queue, const Axis& rows, Index cols, Order order,
                              Compressed<T> lines, std::optional<Magnitude> magnitude)
    : Source<T>(queue, rows, cols,
                {order, Storage::sparse, true, rows.sum(static_cast<double>(lines.stored()))}),
      given_(std::move(lines)) {
  if (!magnitude) {
    magnitude = NormCheck<T>().measure(
        rows, [&](double scale) { return squares(scale); },
        [&] { require_finite(given(), order, "the matrix", rows.offset()); });
    if (magnitude->scale != 1)
      given_ = SparseProduct<T>(given().template converted_to<T>(magnitude->scale));
  }
  this->magnitude_ = *magnitude;
}

template <class T>
double SparseSource<T>::squares(double scale) const {
  return squares_of<T>(this->queue(), {given().values.data(), given().stored(), 1}, scale);
}

template <class T>
SparseProduct<T>& SparseSource<T>::lines(Order order) {
  if (order == this->order()) return given_;
  if (!transposed_) transposed_.emplace(given().transposed());
  return *transposed_;
}

template <class T>
void SparseSource<T>::detach() {
  const Compressed<T>& a = given();
  given_ = SparseProduct<T>({a.cols, a.starts, a.indices.owning(), a.values.owning()});
}

template <class T>
void SparseSource<T>::apply(bool flipped, ConstView<T> x, View<T> y) {
  lines(flipped ? Order::column_major : Order::row_major).multiply(flipped, x, y);
  this->complete(flipped, y);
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
  const bool by_rows = this->order() == Order::row_major ? down <= 8 * across : 8 * down < across;
  by_rows ? lines(Order::row_major).matrix().scatter(row, col, out)
          : lines(Order::column_major).matrix().scatter(col, row, out.transposed());
}

// The lines that a search and its exact step both read are shared, so they are transposed once.
template <class T>
std::shared_ptr<Source<Single<T>>> SparseSource<T>::in_single(SingleRequest<T> how) {
  const Order order = how.flipped ? Order::row_major : Order::column_major;
  return std::make_shared<SparseSource<Single<T>>>(
      how.queue, this->row_axis(), this->cols(), order,
      lines(order).matrix().template converted_to<Single<T>>(how.factor),
      this->magnitude().times(how.factor));
}

template <class T>
std::optional<double> SparseSource<T>::residual_squares(Operand<T> left, Operand<T> right) {
  if (const auto found = residual_by_traces(left, right)) return found;
  if (this->sharded()) return std::nullopt;
  return this->order() == Order::row_major
             ? occupied_residual_squares(given(), left, right)
             : occupied_residual_squares(given(), right.transposed(), left.transposed());
}

// ‖A‖² − 2·Re tr(Lᴴ·A·Rᴴ) + tr(LᴴL·RRᴴ) cancels, which double precision can afford for single.
template <class T>
std::optional<double> SparseSource<T>::residual_by_traces(Operand<T> left, Operand<T> right) {
  using W = Wide<T>;
  if (std::is_same_v<T, W>) return std::nullopt;
  const auto widened = [&](Operand<T> x) { return converted<W>(copy_of(this->queue(), x)); };
  Queue<W>& queue = host_queue<W>();
  const Matrix<W> l = widened(left);
  const Matrix<W> rh = widened(adjoint(right));
  const bool by_rows = this->order() == Order::row_major;
  const Matrix<W> sampled = queue.matrix(given().rows(), l.cols());
  SparseProduct<W>(given().template converted_to<W>(1))
      .multiply(!by_rows, by_rows ? rh : l, sampled);
  const double here =
      real_dot<W>(product<W>(queue, adjoint(l), l), product<W>(queue, adjoint(rh), rh)) -
      2 * real_dot<W>(by_rows ? l : rh, sampled);
  const double whole = square(this->magnitude().norm);
  const double rest = whole + this->row_axis().sum(here);
  return rest > 1e-11 * whole ? std::optional(rest) : std::nullopt;
}

LOWSPAN_INSTANTIATE(SparseSource);

}  // namespace lowspan::detail
