#include "backend/device/device_queue.hpp"

#include <algorithm>
#include <bit>

#include "lowspan/errors.hpp"

namespace lowspan::detail {
namespace {

/// Sums of squares shrink by this factor with each kernel, from its square down to 1.
constexpr Index fan_in = 256;

template <class T>
constexpr auto precision = static_cast<Precision>(2 * is_complex<T> + sizeof(Real<T>) / 8);

template <class T>
BlasMatrix column_major(ConstView<T> a, Op op = Op::none) {
  return {const_cast<T*>(a.data()), a.cols() > 1 ? a.col_stride() : a.rows(), op};
}

/// BLAS conjugates only what it also transposes.
template <class T>
bool is_expressible(const Operand<T>& a) {
  return !a.conjugate || is_row_major(a.view);
}

template <class T>
BlasMatrix for_blas(const Operand<T>& a) {
  if (!a.conjugate && is_column_major(a.view)) return column_major(a.view);
  return column_major(a.view.transposed(), a.conjugate ? Op::adjoint : Op::transpose);
}

template <class T>
Operand<T> conjugated(const Operand<T>& a) {
  return {a.view, !a.conjugate};
}

template <class T>
Index copies_for(const Operand<T>& a, const Operand<T>& b) {
  return (is_expressible(a) ? 0 : a.rows() * a.cols()) +
         (is_expressible(b) ? 0 : b.rows() * b.cols());
}

}  // namespace

template <class T>
DeviceQueue<T>::DeviceQueue(std::unique_ptr<Stream> stream)
    : stream_(std::move(stream)),
      sums_(stream_->allocate((fan_in * fan_in + fan_in + 1) * sizeof(double))) {}

// Work in flight may still read the caller's matrix, or write to pinned memory.
template <class T>
DeviceQueue<T>::~DeviceQueue() {
  try {
    stream_->synchronize();
  } catch (const DeviceError&) {
    return;  // a device that has failed has no work left
  }
}

template <class T>
std::shared_ptr<void> DeviceQueue<T>::allocate(std::size_t bytes) {
  return bytes == 0 ? nullptr : stream_->allocate(bytes);
}

template <class T>
std::shared_ptr<void> DeviceQueue<T>::allocate_host(std::size_t bytes) {
  bytes = std::bit_ceil(std::max<std::size_t>(bytes, 4096));
  std::unique_lock lock(pinned_->mutex);
  auto found = pinned_->idle.extract(bytes);
  lock.unlock();
  const std::shared_ptr<void> block = found ? found.mapped() : stream_->allocate_pinned(bytes);
  return {block.get(), [pool = pinned_, block, bytes](void*) {
            const std::lock_guard returning(pool->mutex);
            pool->idle.emplace(bytes, block);
          }};
}

template <class T>
void DeviceQueue<T>::transfer(bool to_device, ConstView<T> host, ConstView<T> device) {
  if (host.empty()) return;
  const auto bytes = [](Index count) { return static_cast<std::size_t>(count) * sizeof(T); };
  const BlasMatrix here = column_major(host);
  const BlasMatrix there = column_major(device);
  stream_->transfer({to_device, here.data, bytes(here.ld), there.data, bytes(there.ld),
                     bytes(host.rows()), static_cast<std::size_t>(host.cols())});
}

template <class T>
void DeviceQueue<T>::launch(const char* kernel, Index threads,
                            std::initializer_list<Argument> arguments) {
  if (threads > 0)
    stream_->launch(kernel + std::string(sizeof(Real<T>) == 4 ? "_32" : "_64"), threads, arguments);
}

template <class T>
void DeviceQueue<T>::copy(Operand<T> from, View<T> to, double scale) {
  if (nearest_order(to) == Order::row_major) {
    from = from.transposed();
    to = to.transposed();
  }
  constexpr Index p = parts<T>;
  launch("copy", to.rows() * to.cols(),
         {from.view.data(), from.view.row_stride() * p, from.view.col_stride() * p, to.data(),
          to.row_stride() * p, to.col_stride() * p, to.rows(), to.cols(), p, scale,
          from.conjugate ? -1.0 : 1.0});
}

template <class T>
void DeviceQueue<T>::set_diagonal(View<T> a, Real<T> diagonal) {
  if (nearest_order(a) == Order::row_major) a = a.transposed();
  constexpr Index p = parts<T>;
  launch(
      "diagonal", a.rows() * a.cols(),
      {a.data(), a.row_stride() * p, a.col_stride() * p, a.rows(), a.cols(), p, double{diagonal}});
}

template <class T>
void DeviceQueue<T>::gaussian(Draw draw, View<T> a) {
  const Index reals = a.rows() * parts<T>;
  launch("gaussian", ceil_div(reals, 4) * a.cols(),
         {a.data(), a.col_stride() * parts<T>, reals, a.cols(), static_cast<Index>(draw.seed),
          Index{draw.stream}, Index{draw.first_column}});
}

template <class T>
Operand<T> DeviceQueue<T>::expressible(Operand<T> a, int slot) {
  if (is_expressible(a)) return a;
  Matrix<T>& room = conjugates_[slot];
  if (room.rows() < a.rows() * a.cols())
    room = this->matrix(std::max(a.rows() * a.cols(), 2 * room.rows()), 1);
  const View<T> plain(room.data(), a.rows(), a.cols());
  copy(a, plain, 1);
  return plain;
}

template <class T>
void DeviceQueue<T>::multiply(Real<T> alpha, Operand<T> a, Operand<T> b, Real<T> beta, View<T> c) {
  if (c.empty()) return;
  if (a.cols() == 0) return beta == 0 ? set_diagonal(c, 0) : copy(c, c, beta);
  if (!is_column_major(c))
    return multiply(alpha, b.transposed(), a.transposed(), beta, c.transposed());
  // Conjugating the whole equation can spare a copy of the large factor.
  const bool mirrored =
      copies_for(conjugated(a), conjugated(b)) + c.rows() * c.cols() < copies_for(a, b);
  if (mirrored && beta != 0) copy({c, true}, c, 1);
  const BlasMatrix left = for_blas(expressible(mirrored ? conjugated(a) : a, 0));
  const BlasMatrix right = for_blas(expressible(mirrored ? conjugated(b) : b, 1));
  stream_->gemm(
      {precision<T>, c.rows(), c.cols(), a.cols(), alpha, left, right, beta, column_major<T>(c)});
  if (mirrored) copy({c, true}, c, 1);
}

template <class T>
void DeviceQueue<T>::fetch(const double* device, Index count, double* host) {
  const std::size_t bytes = count * sizeof(double);
  stream_->transfer({false, host, bytes, const_cast<double*>(device), bytes, bytes, 1});
}

template <class T>
void DeviceQueue<T>::sum_squares(ConstView<T> a, double scale, double* host) {
  if (nearest_order(a) == Order::row_major) a = a.transposed();
  constexpr Index p = parts<T>;
  const auto* first = static_cast<const double*>(sums_.get());
  const double* second = first + fan_in * fan_in;
  const Index runs = std::clamp<Index>(a.rows() * a.cols() / (16 * fan_in), 1, fan_in);
  launch(
      "squares", runs * fan_in,
      {a.empty() ? sums_.get() : static_cast<const void*>(a.data()), a.row_stride() * p,
       a.col_stride() * p, a.rows(), a.cols(), p, scale, Index{1}, Index{0}, runs * fan_in, first});
  launch("fold", runs, {first, runs, fan_in, second});
  launch("fold", 1, {second, Index{1}, runs, second + fan_in});
  fetch(second + fan_in, 1, host);
}

template <class T>
void DeviceQueue<T>::row_squares(ConstView<T> a, double* host) {
  constexpr Index p = parts<T>;
  const auto* first = static_cast<const double*>(sums_.get());
  const double* second = first + fan_in * fan_in;
  for (Index top = 0; top < a.rows(); top += fan_in) {
    const Index count = std::min(fan_in, a.rows() - top);
    launch(
        "squares", count * fan_in,
        {a.empty() ? sums_.get() : static_cast<const void*>(&a(top, 0)), Index{0},
         a.col_stride() * p, Index{1}, a.cols(), p, 1.0, count, a.row_stride() * p, fan_in, first});
    launch("fold", count, {first, count, fan_in, second});
    fetch(second, count, host + top);
  }
}

template <class T>
bool DeviceQueue<T>::householder(View<T> a, View<T> tau) {
  return stream_->householder(precision<T>, a.rows(), a.cols(), column_major<T>(a), tau.data());
}

LOWSPAN_INSTANTIATE(DeviceQueue);

}  // namespace lowspan::detail
