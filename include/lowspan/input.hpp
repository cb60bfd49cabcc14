#pragma once

#include <string>
#include <type_traits>

#include "lowspan/matrix.hpp"

namespace lowspan {

/// The matrix that a factorization is asked about. It borrows the entries.
template <Scalar T>
class Input {
 public:
  using value_type = T;

  Input(MatrixView<const T> a) : dense_(a) {}
  Input(MatrixView<T> a) : dense_(a), writable_(true) {}

  /// A matrix that the caller has no more use for. It stands in for lowspan's working copy where
  /// one is needed, without changing the choice of algorithm as `overwrite` does.
  static Input disposable(MatrixView<T> a) {
    Input input(a);
    input.disposable_ = true;
    return input;
  }

  /// The same matrix, in the memory of "cuda:i". Each call first waits for the work then in
  /// `stream`, a cudaStream_t that must outlive those calls, and has finished with the device when
  /// it returns. Results stay on the device.
  Input on_device(std::string device, void* stream = nullptr) const {
    Input input = *this;
    input.device_ = std::move(device);
    input.stream_ = stream;
    return input;
  }

  const std::string& device() const { return device_; }
  void* stream() const { return stream_; }
  MatrixView<const T> dense() const { return dense_; }
  bool may_overwrite(bool allowed) const { return disposable_ || (writable_ && allowed); }

 private:
  MatrixView<const T> dense_;
  std::string device_ = "cpu";
  void* stream_ = nullptr;
  bool writable_ = false;
  bool disposable_ = false;
};

/// A view of an Eigen matrix, map or block, or of any type with the same five accessors.
template <class M>
  requires requires(M& m) { m.data() + m.rows() * m.rowStride() + m.cols() * m.colStride(); }
auto view(M&& m) {
  using T = std::remove_pointer_t<decltype(m.data())>;
  return MatrixView<T>::strided(m.data(), m.rows(), m.cols(), m.rowStride(), m.colStride());
}

namespace detail {

template <class T>
Input<T> as_input(const Input<T>& a) {
  return a;
}

template <class T>
Input<std::remove_const_t<T>> as_input(const MatrixView<T>& a) {
  return a;
}

template <class M>
auto as_input(M&& a) -> decltype(as_input(lowspan::view(a))) {
  return as_input(lowspan::view(a));
}

}  // namespace detail
}  // namespace lowspan
