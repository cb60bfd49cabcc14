#include "comm/axis.hpp"

#include "backend/blocking.hpp"
#include "backend/host.hpp"
#include "comm/collectives.hpp"

namespace lowspan::detail {

Axis::Axis(Communicator* comm, Index here) : Axis(here) {
  if (comm == nullptr || comm->size() == 1) return;
  comm_ = comm;
  const auto mine = static_cast<double>(here);
  starts_ = {0};
  for (const double count : gather_over(*comm, {&mine, 1}))
    starts_.push_back(starts_.back() + static_cast<Index>(count));
  offset_ = starts_[comm->rank()];
  size_ = starts_.back();
}

void Axis::sum(std::span<float> values) const {
  if (sharded()) sum_over(*comm_, values);
}

void Axis::sum(std::span<double> values) const {
  if (sharded()) sum_over(*comm_, values);
}

double Axis::sum(double value) const {
  sum(std::span(&value, 1));
  return value;
}

template <class T>
void Axis::sum(Queue<T>& queue, std::type_identity_t<View<T>> x) const {
  if (!sharded() || x.empty()) return;
  // Every process must lay the entries out alike.
  if (queue.is_host() && x.row_stride() == 1 && x.col_stride() == x.rows()) return sum_on_host(x);
  const Matrix<T> compact = copy_of(queue, x);
  if (const CudaPlace place = queue.cuda_place();
      place.stream != nullptr && comm_->sums_on_device()) {
    auto* const reals = reinterpret_cast<Real<T>*>(compact.data());
    sum_over(*comm_, std::span(reals, x.rows() * x.cols() * parts<T>), place);
  } else {
    const Matrix<T> host = to_host(queue, compact);
    sum_on_host<T>(host);
    queue.upload(host, compact);
  }
  queue.copy(compact, x, 1);
}

template <class T>
void Axis::gaussian(Queue<T>& queue, Draw draw, std::type_identity_t<View<T>> panel) const {
  if (offset_ == 0) return queue.gaussian(draw, panel);
  const Index lead = offset_ % 4;  // the generator gives four numbers at a time
  const Matrix<T> host = queue.staging(lead + here_, panel.cols());
  Host<T>::gaussian(draw, offset_ - lead, host);
  queue.upload(host.rows_from(lead), panel);
}

template <class T>
void Axis::identity(Queue<T>& queue, Index first, std::type_identity_t<View<T>> panel) const {
  const Index passed = std::clamp<Index>(offset_ - first, 0, panel.cols());
  queue.set_diagonal(panel.row_range(0, before(first)), 0);
  queue.set_diagonal(panel.col_range(0, passed), 0);
  queue.set_diagonal(from(panel, first).col_range(passed, panel.cols() - passed), 1);
}

template <class T>
void Axis::pad(Queue<T>& queue, std::type_identity_t<Operand<T>> top,
               std::type_identity_t<View<T>> panel) const {
  const Index mine = before(top.rows());
  queue.copy(top.row_range(offset_, mine), panel.row_range(0, mine), 1);
  queue.set_diagonal(panel.rows_from(mine), 0);
}

template <class T>
Matrix<T> Axis::top(Queue<T>& queue, std::type_identity_t<ConstView<T>> panel, Index count) const {
  Matrix<T> rows = queue.matrix(count, panel.cols());
  if (sharded()) queue.set_diagonal(rows, 0);
  queue.copy(panel.row_range(0, before(count)), rows.row_range(offset_, before(count)), 1);
  sum(queue, rows);
  return rows;
}

#define LOWSPAN_AXIS(T)                                          \
  template void Axis::sum(Queue<T>&, View<T>) const;             \
  template void Axis::gaussian(Queue<T>&, Draw, View<T>) const;  \
  template void Axis::identity(Queue<T>&, Index, View<T>) const; \
  template void Axis::pad(Queue<T>&, Operand<T>, View<T>) const; \
  template Matrix<T> Axis::top(Queue<T>&, ConstView<T>, Index) const;
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_AXIS)

}  // namespace lowspan::detail
