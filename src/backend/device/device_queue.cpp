#include "backend/device/device_queue.hpp"

#include <algorithm>

#include "backend/device/device_solver.hpp"

namespace lowspan::detail {
namespace {

/// Sums of squares shrink by this factor with each kernel, from its square down to 1.
constexpr Index fan_in = 256;

/// BLAS may add all terms of a sum to one accumulator, where the rounding errors of like terms pile
/// up. So it never gets more terms than this, and the slices are added in double precision.
constexpr Index slice = 128;
/// The slices that are held at a time.
constexpr Index most_slices = 1024;
constexpr Index slices_bytes = 64 << 20;

/// Scratch memory starts at this many entries, which the products of small blocks never outgrow.
constexpr Index least_scratch = 1 << 16;

/// Shorter sums gain nothing on tensor cores, and one of them subtracts a mean that may be large.
constexpr Index least_rounded_terms = 64;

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
DeviceQueue<T>::DeviceQueue(std::shared_ptr<PooledStream> stream) : pooled_(std::move(stream)) {}

template <class T>
DeviceQueue<T>::~DeviceQueue() = default;

template <class T>
std::shared_ptr<void> DeviceQueue<T>::allocate(std::size_t bytes) {
  return bytes == 0 ? nullptr : pooled_->allocate(bytes);
}

template <class T>
std::shared_ptr<void> DeviceQueue<T>::allocate_host(std::size_t bytes) {
  return bytes == 0 ? nullptr : pooled_->allocate_pinned(bytes);
}

// A sum of n terms is wrong by at most n·eps/2, in any order.
template <class T>
double DeviceQueue<T>::row_error() const {
  return slice / 2.0;
}

template <class T>
void DeviceQueue<T>::transfer(bool to_device, ConstView<T> host, ConstView<T> device) {
  if (host.empty()) return;
  const auto bytes = [](Index count) { return static_cast<std::size_t>(count) * sizeof(T); };
  const BlasMatrix here = column_major(host);
  const BlasMatrix there = column_major(device);
  // Drivers copy one long line faster than many, but CUDA's lines must be below 2 GB.
  const std::size_t all = bytes(host.rows() * host.cols());
  if (here.ld == host.rows() && there.ld == host.rows() && all <= 1U << 30)
    return stream().transfer({to_device, here.data, all, there.data, all, all, 1});
  stream().transfer({to_device, here.data, bytes(here.ld), there.data, bytes(there.ld),
                     bytes(host.rows()), static_cast<std::size_t>(host.cols())});
}

template <class T>
void DeviceQueue<T>::launch(const char* kernel, Index threads,
                            std::initializer_list<Argument> arguments) {
  if (threads > 0)
    stream().launch(kernel + std::string(sizeof(Real<T>) == 4 ? "_32" : "_64"), threads, arguments);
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
          Index{draw.substream}, Index{draw.first_column}});
}

template <class T>
T* DeviceQueue<T>::reserve(Matrix<T>& room, Index entries) {
  if (room.rows() < entries)
    room = this->matrix(std::max({entries, 2 * room.rows(), least_scratch}), 1);
  return room.data();
}

template <class T>
Operand<T> DeviceQueue<T>::expressible(Operand<T> a, int slot) {
  if (is_expressible(a)) return a;
  const View<T> plain(reserve(conjugates_[slot], a.rows() * a.cols()), a.rows(), a.cols());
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
  Gemm gemm{precision_of<T>, c.rows(), c.cols(),          a.cols(), alpha, left,
            right,           beta,     column_major<T>(c)};
  gemm.rounds = this->may_round && gemm.k >= least_rounded_terms;
  gemm.rounds ? stream().gemm(gemm) : multiply_in_slices(gemm);
  if (mirrored) copy({c, true}, c, 1);
}

template <class T>
void DeviceQueue<T>::multiply_in_slices(const Gemm& whole) {
  const Index a_step = whole.a.op == Op::none ? whole.a.ld : 1;
  const Index b_step = whole.b.op == Op::none ? 1 : whole.b.ld;
  const Index entries = whole.m * whole.n;
  const auto terms = [&](Index first, Index count) {
    Gemm part = whole;
    part.k = count;
    part.a.data = static_cast<T*>(whole.a.data) + first * a_step;
    part.b.data = static_cast<T*>(whole.b.data) + first * b_step;
    part.beta = first == 0 ? whole.beta : 1;
    return part;
  };
  const auto into = [&](T* slices, Gemm part, Index count) {
    part.count = count;
    part.a.stride = slice * a_step;
    part.b.stride = slice * b_step;
    part.c = {slices, whole.m, Op::none, entries};
    part.alpha = 1;
    part.beta = 0;
    stream().gemm(part);
  };
  const Index run =
      slice * std::clamp<Index>(slices_bytes / (entries * Index{sizeof(T)}), 1, most_slices);
  for (Index first = 0; first < whole.k; first += run) {
    const Gemm part = terms(first, std::min(run, whole.k - first));
    if (part.k <= slice) {
      stream().gemm(part);
      continue;
    }
    const Index full = part.k / slice;
    const Index count = ceil_div(part.k, slice);
    T* const slices = reserve(slices_, count * entries);
    into(slices, terms(first, slice), full);
    if (count > full) into(slices + full * entries, terms(first + full * slice, part.k % slice), 1);
    constexpr Index p = parts<T>;
    launch("gather", entries * p,
           {slices, count, whole.c.data, whole.c.ld * p, whole.m * p, whole.n, whole.alpha,
            part.beta});
  }
}

template <class T>
void DeviceQueue<T>::fetch(const void* device, std::size_t bytes, void* host) {
  if (bytes > 0)
    stream().transfer({false, host, bytes, const_cast<void*>(device), bytes, bytes, 1});
}

template <class T>
void DeviceQueue<T>::sum_squares(ConstView<T> a, double scale, double* host) {
  if (nearest_order(a) == Order::row_major) a = a.transposed();
  constexpr Index p = parts<T>;
  const Index runs = std::clamp<Index>(a.rows() * a.cols() / (16 * fan_in), 1, fan_in);
  const std::shared_ptr<void> sums = allocate((fan_in * fan_in + fan_in + 1) * sizeof(double));
  const auto* first = static_cast<const double*>(sums.get());
  const double* second = first + runs * fan_in;
  launch(
      "squares", runs * fan_in,
      {a.empty() ? sums.get() : static_cast<const void*>(a.data()), a.row_stride() * p,
       a.col_stride() * p, a.rows(), a.cols(), p, scale, Index{1}, Index{0}, runs * fan_in, first});
  launch("fold", runs, {first, runs, fan_in, second});
  launch("fold", 1, {second, Index{1}, runs, second + runs});
  fetch(second + runs, sizeof(double), host);
}

template <class T>
std::shared_ptr<void> DeviceQueue<T>::squares_by_rows(ConstView<T> a) {
  constexpr Index p = parts<T>;
  std::shared_ptr<void> sums = allocate(a.rows() * (1 + fan_in) * sizeof(double));
  const double* lanes = static_cast<const double*>(sums.get()) + a.rows();
  launch("squares", a.rows() * fan_in,
         {a.empty() ? sums.get() : static_cast<const void*>(a.data()), a.col_stride() * p, Index{0},
          a.cols(), Index{1}, p, 1.0, a.rows(), a.row_stride() * p, fan_in, lanes});
  launch("fold", a.rows(), {lanes, a.rows(), fan_in, sums.get()});
  return sums;
}

template <class T>
void DeviceQueue<T>::row_squares(ConstView<T> a, double* host) {
  fetch(squares_by_rows(a).get(), a.rows() * sizeof(double), host);
}

template <class T>
DeviceSolver<Wide<T>>* DeviceQueue<T>::solver() {
  if (!solver_ && pooled_->solver() != nullptr)
    solver_ = std::make_unique<DeviceSolver<Wide<T>>>(pooled_);
  return solver_.get();
}

template <class T>
std::shared_ptr<void> DeviceQueue<T>::solve(
    const std::function<void(Solver&, const Solver::Call&)>& work) {
  if (pooled_->solver() == nullptr)
    throw DeviceError("this device has no cuSOLVER; `lowspan check` says why");
  std::shared_ptr<void> info = allocate(sizeof(int));
  std::shared_ptr<void> scratch;
  work(*stream().solver(), {precision_of<T>, static_cast<int*>(info.get()), [&](std::size_t bytes) {
                              return (scratch = allocate(std::max<std::size_t>(bytes, 1))).get();
                            }});
  return info;
}

// `info` could only report a bad argument, which the call itself does too.
template <class T>
void DeviceQueue<T>::householder(View<T> a, View<T> t, double* pivots) {
  constexpr Index p = parts<T>;
  const Index width = a.cols();
  const BlasMatrix v = column_major<T>(a);
  const Matrix<T> products = this->matrix(width, width + 1);
  T* const tau = products.col_range(width, 1).data();
  solve([&](Solver& solver, const Solver::Call& call) {
    solver.geqrf(call, a.rows(), width, v, tau);
  });
  const std::shared_ptr<void> sizes = allocate(width * sizeof(double));
  launch("unit_lower", width * width, {v.data, v.ld * p, width, p, sizes.get()});
  fetch(sizes.get(), width * sizeof(double), pivots);
  multiply(1, adjoint(a), a, 0, products.col_range(0, width));
  const std::shared_ptr<void> lengths = squares_by_rows(a.transposed());
  launch("triangle", width,
         {products.data(), tau, lengths.get(), t.data(), column_major<T>(t).ld * p, width, p});
}

LOWSPAN_INSTANTIATE(DeviceQueue);

}  // namespace lowspan::detail
