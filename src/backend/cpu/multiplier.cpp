#include "backend/cpu/multiplier.hpp"

#include <algorithm>

namespace lowspan::detail {
namespace {

/// Few enough columns that the kernel can read them where they are, unless they share cache sets.
constexpr Index direct_depth = 24;

template <class R>
void pack_panel(const RealKernels<R>& kernels, Operand<R> b, R alpha, bool /*conjugate_left*/,
                View<R> panel) {
  const ConstView<R>& from = b.view;
  if (from.row_stride() == 1 && from.col_stride() != 1) {
    kernels.transpose(from.data(), from.col_stride(), b.cols(), b.rows(), alpha, panel.data(),
                      panel.row_stride());
    return;
  }
  if (from.col_stride() == 1) {
    kernels.copy(from.data(), from.row_stride(), b.rows(), b.cols(), alpha, panel.data(),
                 panel.row_stride());
    return;
  }
  for (Index k = 0; k < b.rows(); ++k) {
    for (Index j = 0; j < b.cols(); ++j) panel(k, j) = alpha * from(k, j);
  }
}

template <class R>
void pack_panel(const RealKernels<R>& /*kernels*/, Operand<std::complex<R>> b, R alpha,
                bool conjugate_left, View<R> panel) {
  const R turn = conjugate_left ? -1 : 1;
  for (Index k = 0; k < b.rows(); ++k) {
    R* times_real = &panel(2 * k, 0);
    R* times_imag = &panel(2 * k + 1, 0);
    for (Index j = 0; j < b.cols(); ++j) {
      const std::complex<R> entry = alpha * b(k, j);
      times_real[2 * j] = entry.real();
      times_real[2 * j + 1] = entry.imag();
      times_imag[2 * j] = -turn * entry.imag();
      times_imag[2 * j + 1] = turn * entry.real();
    }
  }
}

/// Copies the columns of `a` to real columns `ld` apart; a complex column becomes two.
template <class T>
void pack_columns(const RealKernels<Real<T>>& kernels, ConstView<T> a, Real<T>* to, Index ld) {
  if constexpr (!is_complex<T>) {
    if (a.row_stride() == 1)
      return kernels.copy(a.data(), a.col_stride(), a.cols(), a.rows(), 1, to, ld);
  }
  for (Index k = 0; k < a.cols(); ++k, to += parts<T> * ld) {
    const T* column = &a(0, k);
    if constexpr (is_complex<T>) {
      for (Index i = 0; i < a.rows(); ++i) {
        to[i] = column[i * a.row_stride()].real();
        to[ld + i] = column[i * a.row_stride()].imag();
      }
    } else {
      for (Index i = 0; i < a.rows(); ++i) to[i] = column[i * a.row_stride()];
    }
  }
}

// A narrow product is bound by memory, which favours few long columns in a block. A wide one is
// bound by the loads and stores of C, which favours deep blocks.
template <class T>
Index block_depth_for(Index full_width) {
  return full_width <= 32 ? direct_depth : full_width <= 64 ? 64 : run_length / parts<T>;
}

}  // namespace

template <class T>
Multiplier<T>::Multiplier(R* buffer, Index rows, Index cols, Index full_width)
    : packed_(buffer),
      block_depth_(block_depth_for<T>(full_width)),
      packed_depth_(rows * parts<T>),
      depth_(packed_depth_),
      width_(cols * parts<T>) {}

template <class T>
Index Multiplier<T>::depth_unit(ConstView<T> a, Index full_width) {
  return a.col_stride() == 1 ? run_length / parts<T> : block_depth_for<T>(full_width);
}

template <class T>
void Multiplier<T>::load_together(Operand<T> b, R alpha, bool conjugate_left) const {
  const Work work = traffic<T>("pack", (1 + parts<T>)*b.rows() * b.cols());
  const Index across = std::min(ceil_div(task_count(work), ceil_div(b.rows(), 64)),
                                ceil_div(b.cols(), kernels_.panel_width));
  const Index down = std::min(ceil_div(task_count(work), across), ceil_div(b.rows(), 16));
  parallel_for(down * across, work, [&](Index task) {
    const Span rows = share(b.rows(), down, task / across, 16);
    const Span cols = share(b.cols(), across, task % across, kernels_.panel_width);
    block(0, cols.first, b.rows(), cols.count)
        .load(b.block(rows.first, cols.first, rows.count, cols.count), alpha, conjugate_left,
              rows.first);
  });
}

template <class T>
void Multiplier<T>::load(Operand<T> rows, R alpha, bool conjugate_left, Index first_row) const {
  for (Index first = 0; first < width_; first += kernels_.panel_width) {
    const Index used = std::min(kernels_.panel_width, width_ - first);
    const View<R> panel =
        View<R>(packed_ + first * depth_, depth_, round_up(used, kernels_.lanes), Order::row_major)
            .row_range(first_row * parts<T>, rows.rows() * parts<T>);
    if (used < panel.cols()) std::fill_n(panel.data(), panel.rows() * panel.cols(), R(0));
    pack_panel(kernels_, rows.col_range(first / parts<T>, used / parts<T>), alpha, conjugate_left,
               panel);
  }
}

template <class T>
double Multiplier<T>::multiply(ConstView<T> a, R beta, View<T> c, bool measure) const {
  const Product<R> product{.rows = c.rows(),
                           .cols = width_,
                           .depth = depth_,
                           .a = reinterpret_cast<const R*>(a.data()),
                           .a_row_stride = a.row_stride() * parts<T>,
                           .a_col_stride = 1,
                           .b = packed_,
                           .b_panel_stride = packed_depth_ * kernels_.panel_width,
                           .b_first_row = first_row_,
                           .c = reinterpret_cast<R*>(c.data()),
                           .ldc = c.row_stride() * parts<T>,
                           .beta = beta,
                           .measure = measure,
                           .next = reinterpret_cast<const char*>(a.data()),
                           .next_row_bytes = 0,
                           .next_col_bytes = 0,
                           .diagonal = diagonal_};
  return a.col_stride() == 1 ? multiply_by_slabs(product) : multiply_by_blocks(a, product);
}

// Vectors of 64 bytes use up a wide B faster than L3 delivers it, so each slab of B is kept in L2
// for many rows. The kernel's runs fit into a slab, which leaves the order of summation as it is.
template <class T>
double Multiplier<T>::multiply_by_slabs(const Product<R>& whole) const {
  constexpr Index height = 192;
  if (kernels_.lanes < fitting<R>(64) || width_ < fitting<R>(256)) return kernels_.multiply(whole);
  const Index slab = round_up(fitting<R>(tuning().l2_block) / width_ + 1, 2 * run_length);
  Product<R> part = whole;
  double squares = 0;
  for (Index i = 0; i < whole.rows; i += height) {
    part.rows = std::min(height, whole.rows - i);
    part.c = whole.c + i * whole.ldc;
    part.diagonal = whole.diagonal + i;
    for (Index k = 0; k < depth_; k += slab) {
      part.a = whole.a + i * whole.a_row_stride + k;
      part.depth = std::min(slab, depth_ - k);
      part.b_first_row = first_row_ + k;
      part.beta = k == 0 ? whole.beta : 1;
      part.measure = whole.measure && k + slab >= depth_;
      squares += kernels_.multiply(part);
    }
  }
  return squares;
}

template <class T>
double Multiplier<T>::multiply_by_blocks(ConstView<T> a, Product<R> product) const {
  const Product<R> whole = product;
  const Index bytes = tuning().l1_block / (block_depth_ == direct_depth ? 2 : 1);
  const Index block_rows = round_up(fitting<T>(bytes) / block_depth_, tile_step);
  const Index ld = padded_length<R>(block_rows);
  const Scratch<R> memory(ld * block_depth_ * parts<T>);
  R* const block = memory.data();
  const bool is_spread =
      block_depth_ == direct_depth
          ? a.col_stride() % fitting<T>(tuning().l1_period) != 0
          : a.col_stride() == padded_length<T>(a.col_stride()) && a.col_stride() <= 2048;
  const bool direct = !is_complex<T> && a.row_stride() == 1 && is_spread;
  product.a_row_stride = 1;
  product.a_col_stride = direct ? a.col_stride() : ld;
  product.next_row_bytes = a.row_stride() * static_cast<Index>(sizeof(T));
  product.next_col_bytes = a.col_stride() * static_cast<Index>(sizeof(R));
  double squares = 0;
  for (Index k = 0; k < a.cols(); k += block_depth_) {
    const Index depth = std::min(block_depth_, a.cols() - k);
    const bool last = k + depth == a.cols();
    product.depth = depth * parts<T>;
    product.b_first_row = first_row_ + k * parts<T>;
    product.beta = k == 0 ? whole.beta : 1;
    product.measure = whole.measure && last;
    for (Index i = 0; i < a.rows(); i += block_rows) {
      product.rows = std::min(block_rows, a.rows() - i);
      product.c = whole.c + i * whole.ldc;
      product.diagonal = whole.diagonal + i;
      product.a = direct ? reinterpret_cast<const R*>(&a(i, k)) : block;
      if (!direct) pack_columns(kernels_, a.block(i, k, product.rows, depth), block, ld);
      const bool bottom = i + product.rows == a.rows();
      product.next = reinterpret_cast<const char*>(bottom ? &a(0, last ? k : k + depth)
                                                          : &a(i + product.rows, k));
      squares += kernels_.multiply(product);
    }
  }
  return squares;
}

LOWSPAN_INSTANTIATE(Multiplier);

}  // namespace lowspan::detail
