#include "dense/scale_rows.hpp"

#include "backend/blocking.hpp"

namespace lowspan::detail {

template <class T>
void scale_rows(Queue<T>& queue, std::type_identity_t<View<T>> x, std::span<const double> d) {
  if (x.empty()) return;
  if (!queue.is_host()) {
    const Matrix<T> host = to_host(queue, x);
    scale_rows(host_queue<T>(), host, d);
    return queue.upload(host, x);
  }
  parallel_spans(x.rows(), 64, traffic<T>("scale", 2 * x.rows() * x.cols()), [&](Span rows) {
    for (Index j = 0; j < x.cols(); ++j) {
      T* const column = &x(0, j);
      for (Index i = rows.first; i < rows.end(); ++i)
        column[i] = static_cast<T>(Wide<T>(column[i]) * d[i]);
    }
  });
}

#define LOWSPAN_SCALE_ROWS(T) \
  template void scale_rows<T>(Queue<T>&, View<T>, std::span<const double>);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_SCALE_ROWS)

}  // namespace lowspan::detail
