#pragma once

#include "backend/blocking.hpp"
#include "dense/eigenpairs.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// B·Bᴴ on the host, in double precision, for a B that gains rows. Only the lower triangle is kept.
template <class T>
class RowGram {
 public:
  /// Takes in the rows of `b` = Qᴴ·A that are new, and returns a copy that the caller may
  /// overwrite.
  Matrix<Wide<T>> of(const Source<T>& a, Operand<T> b) {
    Queue<T>& queue = a.queue();
    const Index known = gram_.rows();
    const Index order = b.rows();
    const Matrix<T> fresh = queue.matrix(order - known, order);
    queue.set_diagonal(fresh, 0);
    queue.lower_gram(b, 0, fresh);
    const Matrix<T> rows = to_host(queue, fresh);
    a.col_axis().template sum_on_host<T>(rows);
    const Matrix<T> grown = host_matrix<T>(order, order);
    Queue<T>& host = host_queue<T>();
    host.copy(gram_, grown.block(0, 0, known, known), 1);
    host.set_diagonal(grown.block(0, known, known, order - known), 0);
    host.copy(rows, grown.rows_from(known), 1);
    gram_ = grown;
    return converted<Wide<T>>(gram_);
  }

 private:
  Matrix<T> gram_;
};

/// ‖B‖₂ from the lower triangle of B·Bᴴ.
template <class T>
double spectral_norm_from(const Matrix<T>& gram) {
  if (gram.empty()) return 0;
  return std::sqrt(std::max(0.0, Eigenpairs<T>(gram).values()[0]));
}

}  // namespace lowspan::detail
