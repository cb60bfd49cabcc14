#include "source/dense.hpp"

#include "backend/blocking.hpp"

namespace lowspan::detail {

template <class T>
DenseSource<T>::DenseSource(Queue<T>& queue, Operand<T> a, const Axis& cols, Magnitude magnitude)
    : Source<T>(queue, a.rows(), cols,
                {nearest_order(a.view), Storage::dense,
                 queue.is_host() && !a.conjugate && !cols.sharded()},
                magnitude),
      a_(a) {}

template <class T>
DenseSource<T>::DenseSource(Queue<T>& queue, const Axis& rows, const Matrix<const T>& a,
                            bool overwrite, std::optional<double> squares)
    : Source<T>(queue, rows, a.cols(), {nearest_order(a), Storage::dense, queue.is_host()}),
      a_(a),
      owner_(a.owner()) {
  this->magnitude_ = check_.measure(
      rows, [&queue, a](double scale) { return squares_of(queue, a, scale); },
      [&] { require_finite<T>(queue, a, "the matrix", rows.offset()); }, squares);
  const double scale = this->magnitude().scale;
  if (overwrite && !a.empty() && (is_column_major(a) || is_row_major(a))) {
    // The stride along a dimension of size 1 is arbitrary; the kernels want it to be regular.
    const Order order = is_column_major(a) ? Order::column_major : Order::row_major;
    const Index ld = order == Order::column_major ? (a.cols() > 1 ? a.col_stride() : a.rows())
                                                  : (a.rows() > 1 ? a.row_stride() : a.cols());
    own_ = {View<T>(const_cast<T*>(a.data()), a.rows(), a.cols(), ld, order), owner_};
    if (scale != 1) queue.copy(own_, own_, scale);
  } else if (scale != 1) {
    own_ = copy_of(queue, a, this->order(), scale);
  } else {
    return;
  }
  a_ = own_;
  disposable_ = true;
}

LOWSPAN_INSTANTIATE(DenseSource);

}  // namespace lowspan::detail
