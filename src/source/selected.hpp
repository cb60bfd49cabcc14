#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "backend/blocking.hpp"
#include "source/adjoint.hpp"

namespace lowspan::detail {

/// Some rows of a panel, as runs of neighbours. Copies share the runs.
class Selection {
 public:
  explicit Selection(const std::vector<bool>& kept) : size_(std::ssize(kept)) {
    std::vector<Run> runs;
    for (Index i = 0; i < size_; ++i) {
      if (!kept[i]) continue;
      if (i == 0 || !kept[i - 1]) runs.push_back({i, count_, 0});
      ++runs.back().count;
      ++count_;
    }
    runs_ = std::make_shared<const std::vector<Run>>(std::move(runs));
  }

  Index size() const { return size_; }
  Index count() const { return count_; }
  /// The place among all rows of a selected one.
  Index place_of(Index selected) const {
    const auto run = run_of(selected);
    return run->place + selected - run->first;
  }

  /// `some` ← the selected rows from number `first` on, where `all` has the rows from `top` on.
  template <class T>
  void gather(Queue<T>& queue, ConstView<T> all, Index top, Index first, View<T> some) const {
    for_runs(queue, {first, some.rows()}, some.cols(), [&](const Run& run) {
      queue.copy(all.row_range(run.place - top, run.count),
                 some.row_range(run.first - first, run.count), 1);
    });
  }

  /// A panel of all rows, with zeros in those that are not selected.
  template <class T>
  Matrix<T> spread(Queue<T>& queue, Operand<T> some) const {
    Matrix<T> all = queue.matrix(size_, some.cols());
    queue.set_diagonal(all, 0);
    for_runs(queue, {0, count_}, some.cols(), [&](const Run& run) {
      queue.copy(some.row_range(run.first, run.count), all.row_range(run.place, run.count), 1);
    });
    return all;
  }

 private:
  struct Run {
    Index place;
    Index first;
    Index count;
  };
  std::vector<Run>::const_iterator run_of(Index selected) const {
    return std::ranges::upper_bound(*runs_, selected, {}, &Run::first) - 1;
  }
  /// Calls `copy` for runs that cover these selected rows of a panel, in parallel on the host.
  template <class T, class Copy>
  void for_runs(Queue<T>& queue, Span rows, Index width, const Copy& copy) const {
    const auto cover = [&](Span part) {
      const Index end = rows.first + part.end();
      Index at = rows.first + part.first;
      for (auto run = run_of(at); at < end; ++run) {
        const Index count = std::min(run->first + run->count, end) - at;
        copy(Run{run->place + at - run->first, at, count});
        at += count;
      }
    };
    if (rows.count == 0 || width == 0) return;
    if (!queue.is_host()) return cover({0, rows.count});
    parallel_spans(rows.count, 1, traffic<T>("select", 2 * rows.count * width), cover);
  }

  Index size_;
  Index count_ = 0;
  std::shared_ptr<const std::vector<Run>> runs_;
};

/// Some columns of a source. Its magnitude is taken over, so the other columns should be zero.
template <class T>
class SelectedSource final : public Wrapper<T> {
 public:
  /// `cols` is the axis of the selected columns.
  SelectedSource(const std::shared_ptr<Source<T>>& a, Selection selection, const Axis& cols)
      : Wrapper<T>(a, a->row_axis(), cols), selection_(std::move(selection)) {}

  void apply(bool flipped, ConstView<T> x, View<T> y) override {
    if (!flipped) return inner().multiply(spread(x), y);
    through_all(y, [&](View<T> all) { inner().multiply_adjoint(x, all); });
  }
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override {
    through_all(flipped ? y : z, [&](View<T> all) {
      flipped ? inner().power_step(true, spread(x), z, all) : inner().power_step(false, x, all, y);
    });
  }
  bool fuses_power_step(bool flipped, Index width) const override {
    return inner().fuses_power_step(flipped, width);
  }

  // Reading across the gaps is cheaper than a block for each run.
  void copy_block(Index row, Index col, View<T> out) override {
    const Index widest = 2 * out.cols() + 16;
    for (Index done = 0; done < out.cols();) {
      const Index left = selection_.place_of(col + done);
      Index count = out.cols() - done;
      while (selection_.place_of(col + done + count - 1) >= left + widest) count = (count + 1) / 2;
      const Index width = selection_.place_of(col + done + count - 1) + 1 - left;
      const View<T> block = this->block_in(buffer_, out.rows(), width, this->order());
      inner().copy_block(row, left, block);
      selection_.gather<T>(this->queue(), block.transposed(), left, col + done,
                           out.col_range(done, count).transposed());
      done += count;
    }
  }
  std::optional<double> residual_squares(Operand<T> left, Operand<T> right) override {
    if (!is_sparse(this->storage())) return std::nullopt;
    return inner().residual_squares(left, adjoint(spread(adjoint(right))));
  }
  std::shared_ptr<Source<Single<T>>> in_single(SingleRequest<T> how) override {
    return std::make_shared<SelectedSource<Single<T>>>(inner().in_single(how), selection_,
                                                       this->col_axis());
  }

 private:
  using Wrapper<T>::inner;

  Matrix<T> spread(Operand<T> x) const { return selection_.spread(this->queue(), x); }
  template <class Find>
  void through_all(View<T> some, const Find& find) {
    const Matrix<T> all = this->queue().matrix(selection_.size(), some.cols());
    find(all);
    selection_.gather<T>(this->queue(), all, 0, 0, some);
  }

  Selection selection_;
  Matrix<T> buffer_;
};

/// The same for columns, or for rows if `in_rows`.
template <class T>
std::shared_ptr<Source<T>> select(const std::shared_ptr<Source<T>>& a, const Selection& selection,
                                  const Axis& axis, bool in_rows) {
  if (!in_rows) return std::make_shared<SelectedSource<T>>(a, selection, axis);
  return std::make_shared<AdjointSource<T>>(
      select<T>(std::make_shared<AdjointSource<T>>(a), selection, axis, false));
}

}  // namespace lowspan::detail
