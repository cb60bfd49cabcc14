#include "dense/tsqr.hpp"

#include <algorithm>

#include "backend/host.hpp"

namespace lowspan::detail {
namespace {

/// Leaves are at least this many times as high as wide, so each level has an eighth of the work of
/// the one below. Lower leaves than `lowest_leaf` would leave the kernel's loops too short.
constexpr Index leaf_aspect = 8;
constexpr Index lowest_leaf = 192;
/// A single leaf takes half the flops of a tree. These limits keep it to about 50 µs.
constexpr Index highest_leaf = 1024;
constexpr Index largest_leaf_work = 600000;

Index leaf_count(Index rows, Index width) {
  if (rows <= highest_leaf && rows * width * width <= largest_leaf_work) return 1;
  return std::max<Index>(rows / std::max(leaf_aspect * width, lowest_leaf), 1);
}

}  // namespace

template <class T>
bool Tsqr<T>::is_leaf(Index rows, Index width) {
  return leaf_count(rows, width) == 1;
}

template <class T>
Reflections<T> Tsqr<T>::leaf(const Level& level, Index index) const {
  return {level.reflectors + index * level.stride, share(level.rows, level.leaves, index).count,
          width_};
}

template <class T>
Work Tsqr<T>::work_on(const Level& level, Index leaves) const {
  const auto entries = static_cast<double>(ceil_div(level.rows, level.leaves) * leaves * width_);
  return arithmetic<T>("TSQR", 3 * entries * static_cast<double>(width_), 2 * entries);
}

template <class T>
void Tsqr<T>::factor(ConstView<T> y, View<T> r) {
  const Index b = width_ = y.cols();
  levels_.clear();
  if (y.rows() < b) return host_queue<T>().copy(y, r, 1);

  const auto stack_size = [b](const Level& level) {
    return padded_length<T>(level.leaves * b * b);
  };
  Index size = 0;
  for (Index rows = y.rows(); levels_.empty() || levels_.back().leaves > 1;) {
    const Index leaves = leaf_count(rows, b);
    levels_.push_back(
        {rows, leaves, nullptr, Reflections<T>::memory_for(ceil_div(rows, leaves), b), {}});
    size += leaves * levels_.back().stride + stack_size(levels_.back());
    rows = leaves * b;
  }
  if (memory_.rows() < size) memory_ = host_matrix<T>(size + size / 8, 1);

  T* unused = memory_.data();
  for (Level& level : levels_) {
    level.reflectors = unused;
    level.stack = {unused + level.leaves * level.stride, level.leaves * b, b};
    unused = level.stack.data() + stack_size(level);
    parallel_for(level.leaves, work_on(level, level.leaves), [&](Index i) {
      const Span rows = share(level.rows, level.leaves, i);
      leaf(level, i).factor(y.row_range(rows.first, rows.count),
                            level.leaves == 1 ? r : level.stack.row_range(i * b, b));
    });
    y = level.stack;
  }
}

template <class T>
void Tsqr<T>::multiply_q(ConstView<T> x, View<T> out) const {
  if (levels_.empty()) return host_queue<T>().copy(x.row_range(0, out.rows()), out, 1);
  const bool is_whole = out.rows() == levels_[0].rows;
  for (Index k = std::ssize(levels_) - 1; k >= 0; --k) {
    const Level& level = levels_[k];
    const View<T> to = k == 0     ? out
                       : is_whole ? levels_[k - 1].stack
                                  : levels_[k - 1].stack.row_range(0, width_);
    const Index leaves = is_whole ? level.leaves : 1;
    const auto expand = [&](Index i) {
      const Span rows = share(to.rows(), leaves, i);
      leaf(level, i).apply(false, x.row_range(i * width_, width_),
                           to.row_range(rows.first, rows.count));
    };
    // A single leaf shares its columns instead.
    leaves == 1 ? expand(0) : parallel_for(leaves, work_on(level, leaves), expand);
    x = to;
  }
}

LOWSPAN_INSTANTIATE(Tsqr);

}  // namespace lowspan::detail
