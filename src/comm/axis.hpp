#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "backend/queue.hpp"
#include "lowspan/communicator.hpp"

namespace lowspan::detail {

/// A dimension of a matrix, which each process holds either whole or a consecutive part of.
///
/// A panel along an axis has `here()` rows. Indices count along the whole axis. Members that
/// involve other processes are collective, and are free of communication on a whole axis.
class Axis {
 public:
  Axis(Index size = 0) : size_(size), here_(size) {}
  /// Sharded if there are several processes. `comm` is borrowed.
  Axis(Communicator* comm, Index here);

  bool sharded() const { return comm_ != nullptr; }
  Index size() const { return size_; }
  Index here() const { return here_; }
  Index offset() const { return offset_; }
  /// Where each process's part starts, and where the last ends. Empty on a whole axis.
  const std::vector<Index>& starts() const { return starts_; }
  int process() const { return comm_->rank(); }

  /// How many of this process's rows come before `index`.
  Index before(Index index) const { return std::clamp<Index>(index - offset_, 0, here_); }
  /// This process's rows of a panel from `first` on.
  template <class T>
  MatrixView<T> from(const MatrixView<T>& panel, Index first) const {
    return panel.rows_from(before(first));
  }

  /// These complete a sum along the axis, of which each process has found its part.
  void sum(std::span<float> values) const;
  void sum(std::span<double> values) const;
  double sum(double value) const;
  template <class T>
  void sum_on_host(View<T> contiguous) const {
    sum(std::span(reinterpret_cast<Real<T>*>(contiguous.data()),
                  contiguous.rows() * contiguous.cols() * parts<T>));
  }
  template <class T>
  void sum(Queue<T>& queue, std::type_identity_t<View<T>> x) const;
  bool any(bool here) const { return sum(here ? 1 : 0) > 0; }

  /// A column-major panel ← columns of the Gaussian matrix, the same however it is sharded.
  template <class T>
  void gaussian(Queue<T>& queue, Draw draw, std::type_identity_t<View<T>> panel) const;
  /// A panel ← the columns of the identity from `first` on.
  template <class T>
  void identity(Queue<T>& queue, Index first, std::type_identity_t<View<T>> panel) const;
  /// A panel ← [top; 0], where every process has `top`.
  template <class T>
  void pad(Queue<T>& queue, std::type_identity_t<Operand<T>> top,
           std::type_identity_t<View<T>> panel) const;
  /// The first `count` rows of a panel, on every process.
  template <class T>
  Matrix<T> top(Queue<T>& queue, std::type_identity_t<ConstView<T>> panel, Index count) const;

 private:
  Communicator* comm_ = nullptr;
  Index size_ = 0;
  Index here_ = 0;
  Index offset_ = 0;
  std::vector<Index> starts_;
};

}  // namespace lowspan::detail
