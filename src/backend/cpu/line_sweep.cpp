// A complex line is a real one of twice the length, and each complex column x of a panel is two
// real ones: x and −i·x for `dots`, and the parts for Re z and Im z in `combine`. The kernels never
// conjugate A; the panels are conjugated on their way in and out instead.

#include "backend/cpu/line_sweep.hpp"

#include <algorithm>
#include <cstdint>

#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/partial_sums.hpp"
#include "backend/host.hpp"

namespace lowspan::detail {
namespace {

/// Every kernel's tile height divides this, and its tile's length the next.
constexpr Index line_step = 6;
constexpr Index length_step = 96;
/// Lines whose sum is finished before it joins a longer one, which keeps its rounding error small.
constexpr Index batch_lines = 1536;
/// Lines whose weights a task holds at once. It is a multiple of every count of lines in a tile.
constexpr Index group_lines = 288;
/// The fewest lines in a part of A·Z, and entries in a part of Aᴴ·X. Adding up such a part is
/// estimated to cost 3% of finding it.
constexpr Index least_lines = 256;
constexpr Index least_length = 1024;
/// Lines are better cut into parts of their sum than into shorter segments than this.
constexpr Index shortest_segment = 256;
/// A panel that meets no more lines than this is read too seldom to repay an aligned copy.
constexpr Index few_lines = 96;

/// Real columns for the kernels.
template <class R>
struct Columns {
  R* data = nullptr;
  Index ld = 0;
};

/// The even or the odd ones as a panel of T.
template <class T>
View<T> alternate(Columns<Real<T>> columns, Index part, Index rows, Index width) {
  return {reinterpret_cast<T*>(columns.data + part * columns.ld), rows, width, columns.ld};
}

/// Multiplies each row of `width` numbers by its factor.
template <class T>
void scale_weights(const T* from, std::span<const double> factors, Index width, T* to) {
  for (const double factor : factors) {
    for (Index j = 0; j < width; ++j) *to++ = *from++ * static_cast<Real<T>>(factor);
  }
}

}  // namespace

/// X as `dots` reads it, for all tasks.
template <class T>
class LineSweep<T>::Panel {
 public:
  Panel(const LineSweep& sweep, Operand<T> x)
      : is_copy_(!sweep.takes_as_it_is(x.view)),
        memory_(is_copy_ ? padded_length<R>(x.rows() * parts<T>) * x.cols() * parts<T> : 0),
        columns_{const_cast<R*>(reinterpret_cast<const R*>(x.view.data())), x.view.col_stride()} {
    if (!is_copy_) return;
    columns_ = {memory_.data(), padded_length<R>(x.rows() * parts<T>)};
    x.conjugate = x.conjugate != (sweep.conjugate_ && is_complex<T>);
    const Work work = traffic<T>("pack", (1 + parts<T>)*x.rows() * x.cols());
    parallel_spans(x.rows(), length_step, work, [&](Span rows) {
      const View<T> even = alternate<T>(from(rows.first), 0, rows.count, x.cols());
      Elementwise<T>(sweep.kernels_).copy(x.row_range(rows.first, rows.count), even);
      if constexpr (is_complex<T>) {
        const View<T> odd = alternate<T>(from(rows.first), 1, rows.count, x.cols());
        for (Index j = 0; j < x.cols(); ++j) {
          for (Index i = 0; i < rows.count; ++i)
            odd(i, j) = {even(i, j).imag(), -even(i, j).real()};
        }
      }
    });
  }

  Columns<R> from(Index row) const { return {columns_.data + row * parts<T>, columns_.ld}; }

 private:
  bool is_copy_;
  Scratch<R> memory_;
  Columns<R> columns_;
};

/// One task's work on some rows of A, `tile` lines at a time.
template <class T>
class LineSweep<T>::Worker {
 public:
  Worker(const LineSweep& sweep, Span rows, Index width, Index tile)
      : sweep_(sweep),
        a_(sweep.a_),
        rows_(rows),
        width_(width),
        tile_(tile),
        ld_(padded_length<R>(rows.count * parts<T>)) {}

  /// Adds Aᴴ·X to the weights of some lines if there is an `x`, and then A times the weights to the
  /// sums if there are any. With both, `factors` may scale the lines of A.
  void run(Span lines, T* weights, Columns<R> x, Columns<R> sums,
           std::span<const double> factors = {}) const {
    const bool twice = x.data != nullptr && sums.data != nullptr;
    const bool converts = !reads_in_place(x.data != nullptr, sums.data != nullptr);
    const Scratch<R> converted(converts ? ld_ * tile_ : 0);
    const Scratch<T> scaled(factors.empty() ? 0 : tile_ * width_);
    for (Index line = lines.first; line < lines.end(); line += tile_) {
      const Index count = std::min(tile_, lines.end() - line);
      if (converts) {
        const View<T> to(reinterpret_cast<T*>(converted.data()), rows_.count, count,
                         ld_ / parts<T>);
        Elementwise<T>(sweep_.kernels_).decode(a_, rows_.first, line, to);
      }
      // The two kernels share the fetching of the next tile.
      const Index later = a_.stored.row_stride == 1 ? std::min(tile_, a_.cols() - line - count) : 0;
      const Index first_share = twice ? later / 2 : later;
      Lines<R> call{.a = converts ? converted.data()
                                  : reinterpret_cast<const R*>(a_.address(rows_.first, line)),
                    .lda = converts ? ld_ : a_.stored.col_stride * parts<T>,
                    .lines = count,
                    .length = rows_.count * parts<T>,
                    .panel = x.data,
                    .ld = x.ld,
                    .width = width_ * parts<T>,
                    .weights = reinterpret_cast<R*>(weights + (line - lines.first) * width_),
                    .next = a_.address(rows_.first, later > 0 ? line + count : line),
                    .next_lines = first_share,
                    .next_bytes = rows_.count * a_.entry_bytes(),
                    .next_stride = a_.stored.col_stride * a_.entry_bytes()};
      if (x.data != nullptr) {
        sweep_.kernels_.dots(call);
        call.next += first_share * call.next_stride;
        call.next_lines = later - first_share;
      }
      if (!factors.empty()) {
        T* const found = weights + (line - lines.first) * width_;
        scale_weights(found, factors.subspan(line, count), width_, found);
        scale_weights(found, factors.subspan(line, count), width_, scaled.data());
        call.weights = reinterpret_cast<R*>(scaled.data());
      }
      call.panel = sums.data;
      call.ld = sums.ld;
      if (sums.data != nullptr) sweep_.kernels_.combine(call);
    }
  }

  /// Y ← α·(what `add(group, weights, sums)` adds up over the groups of the lines) + β·Y.
  template <class Add>
  void sum_over(Span lines, R alpha, R beta, View<T> y, const Add& add) const {
    const Scratch<T> weights(std::min(group_lines, lines.count) * width_);
    const Scratch<R> memory(ld_ * width_ * parts<T>);
    const Columns<R> sums{memory.data(), ld_};
    for (Index batch = lines.first; batch < lines.end(); batch += batch_lines) {
      const Index end = std::min(batch + batch_lines, lines.end());
      std::fill_n(sums.data, ld_ * width_ * parts<T>, R(0));
      for (Index line = batch; line < end; line += group_lines) {
        const Index count = std::min(group_lines, end - line);
        add(Span{line, count}, View<T>(weights.data(), count, width_, Order::row_major), sums);
      }
      const View<T> even = alternate<T>(sums, 0, rows_.count, width_);
      if constexpr (is_complex<T>) {
        const View<T> odd = alternate<T>(sums, 1, rows_.count, width_);
        for (Index j = 0; j < width_; ++j) {
          for (Index i = 0; i < rows_.count; ++i)
            even(i, j) += T(-odd(i, j).imag(), odd(i, j).real());
        }
      }
      store(alpha, even, batch > lines.first ? 1 : beta, y);
    }
  }

  /// to ← α·from + β·to, where `from` is what the kernels have found.
  void store(R alpha, ConstView<T> from, R beta, View<T> to) const {
    Elementwise<T>(sweep_.kernels_).add(alpha, {from, sweep_.conjugate_}, beta, to);
  }

 private:
  /// A wide panel reads each tile many times. That repays a copy in a power step unless the lines
  /// are aligned, and in a plain `combine` if they would push each other out of L1.
  bool reads_in_place(bool dots, bool combines) const {
    if (!is_plain<T>(a_) || a_.stored.row_stride != 1) return false;
    if (!combines || width_ * parts<T> <= 8) return true;
    if (!dots) return a_.stored.col_stride % fitting<T>(tuning().l1_period) != 0;
    return reinterpret_cast<std::uintptr_t>(a_.stored.data) % 64 == 0 &&
           a_.stored.col_stride * parts<T> == ld_;
  }

  const LineSweep& sweep_;
  const Entries& a_;
  Span rows_;
  Index width_;
  Index tile_;
  Index ld_;
};

template <class T>
Work LineSweep<T>::work_of(const char* name, Index columns) const {
  const auto entries = static_cast<double>(a_.rows() * a_.cols());
  Work work = arithmetic<T>(name, entries * static_cast<double>(columns), 0);
  work.bytes = entries * static_cast<double>(a_.entry_bytes());
  return work;
}

template <class T>
bool LineSweep<T>::takes_as_it_is(ConstView<T> panel) const {
  return !is_complex<T> && panel.row_stride() == 1 && a_.cols() <= few_lines;
}

// Measured: two tiles and the panels should share L2, and a wide panel wants more lines.
template <class T>
Index LineSweep<T>::tile_lines(Index length, Index width) const {
  const Index bytes = tuning().l2_block * (16 + width) / 32;
  const Index fit = bytes / (length * std::max(a_.entry_bytes(), Index{sizeof(T)}));
  return std::clamp<Index>(fit / (2 * line_step) * (2 * line_step), line_step, 8 * line_step);
}

// Tasks are the parts of the sum times segments of the lines. Each reads its block of A once.
template <class T>
void LineSweep<T>::combine(Index pieces, Index tile, R alpha, Operand<T> z, R beta,
                           View<T> y) const {
  const Index m = y.rows();
  const Index width = y.cols();
  const Work work = work_of("sweep", width);
  const PartialSums<T> sums(pieces, beta, y, Order::column_major);
  // Long segments are worth more than spare tasks.
  const Index threads = task_count(work, 1);
  const Index least = ceil_div(m, fitting<T>(tuning().stream_bytes)) * pieces;
  const Index segments =
      std::min(ceil_div(round_up(least, threads), pieces), ceil_div(m, length_step));
  z.conjugate = z.conjugate != (conjugate_ && is_complex<T>);
  parallel_for(pieces * segments, work, [&](Index task) {
    const Span lines = share(a_.cols(), pieces, task / segments, line_step);
    const Span rows = share(m, segments, task % segments, length_step);
    const View<T> sum = sums.part(task / segments).row_range(rows.first, rows.count);
    const Worker worker(*this, rows, width, tile);
    const auto add = [&](Span group, View<T> weights, Columns<R> to, R factor = 1) {
      Elementwise<T>(kernels_).copy(z.row_range(group.first, group.count), weights, factor);
      worker.run(group, weights.data(), {}, to);
    };
    if (sums.beta() != 1 || !takes_as_it_is(y))
      return worker.sum_over(lines, alpha, sums.beta(), sum, add);
    const Scratch<T> weights(lines.count * width);
    add(lines, {weights.data(), lines.count, width, Order::row_major},
        {reinterpret_cast<R*>(sum.data()), sum.col_stride()}, alpha);
  });
  sums.finish();
}

// Tasks are the parts of the sum times ranges of lines. Each reads its block of A once, and its
// part of X once for each group of lines.
template <class T>
void LineSweep<T>::dots(Index pieces, R alpha, Operand<T> x, R beta, View<T> z) const {
  const Index n = z.rows();
  const Index width = z.cols();
  const Work work = work_of("adjoint sweep", width);
  const Panel panel(*this, x);
  const PartialSums<T> sums(pieces, beta, z, Order::row_major);
  const Index ranges =
      std::min(ceil_div(task_count(work, pieces > 1 ? 1 : 4), pieces), ceil_div(n, line_step));
  // Lines are cut where the panel would leave L2. The kernel ends a run of its sums there anyway.
  const Index longest = fitting<T>(tuning().stream_bytes) * (width <= 16 ? 2 : 1);
  parallel_for(pieces * ranges, work, [&](Index task) {
    const Span rows = share(a_.rows(), pieces, task / ranges, 16);
    const Span lines = share(n, ranges, task % ranges, line_step);
    const Scratch<T> memory(std::min(group_lines, lines.count) * width);
    for (Index line = lines.first; line < lines.end(); line += group_lines) {
      const Span group{line, std::min(group_lines, lines.end() - line)};
      std::fill_n(memory.data(), group.count * width, T(0));
      for (Index row = rows.first; row < rows.end(); row += longest) {
        const Index length = std::min(longest, rows.end() - row);
        Worker(*this, {row, length}, width, tile_lines(length, width))
            .run(group, memory.data(), panel.from(row), {});
      }
      Worker(*this, rows, width, 0)
          .store(alpha, ConstView<T>(memory.data(), group.count, width, Order::row_major),
                 sums.beta(), sums.part(task / ranges).row_range(group.first, group.count));
    }
  });
  sums.finish();
}

template <class T>
void LineSweep<T>::multiply(R alpha, Operand<T> z, R beta, View<T> y) const {
  const Index length = std::min(y.rows(), fitting<T>(tuning().stream_bytes));
  const Index wanted = most_parts * shortest_segment / y.rows();
  const Index pieces = summed_parts(a_.cols(), least_lines,
                                    std::min(wanted, PartialSums<T>::room(y.rows() * y.cols())));
  combine(pieces, tile_lines(length, y.cols()), alpha, z, beta, y);
}

template <class T>
void LineSweep<T>::multiply_adjoint(R alpha, Operand<T> x, R beta, View<T> z) const {
  const Index pieces = summed_parts(a_.rows(), std::max(least_length, z.rows()),
                                    PartialSums<T>::room(z.rows() * z.cols()));
  dots(pieces, alpha, x, beta, z);
}

template <class T>
bool LineSweep<T>::fuses(Index width) const {
  const Index line = padded_length<R>(a_.rows() * parts<T>);
  return a_.rows() > 0 && a_.cols() > 0 && a_.order() == Order::column_major && width > 0 &&
         width <= Host<T>::widest_sweep &&
         line * std::max(width * parts<T>, 2 * line_step) <= fitting<R>(task_buffer_bytes);
}

// A few lines give their rows of Z, and are used again while they are in cache, so A is read once.
// That has a task for each part of Y's sum. A team that is too large for those takes two sweeps
// instead, which add the same terms in the same order.
template <class T>
void LineSweep<T>::power_step(ConstView<T> x, View<T> z, View<T> y,
                              std::span<const double> factors) const {
  const Index m = y.rows();
  const Index n = a_.cols();
  const Index width = y.cols();
  const Index tile = tile_lines(m, width);
  const Index pieces = summed_parts(std::max(n, n >= few_lines ? 2 * least_lines : 0), least_lines,
                                    PartialSums<T>::room(m * width));
  const Work work = work_of("power step", 2 * width);
  if (!fills_team(pieces, work)) {
    const bool in_z = z.cols() > 0 && factors.empty();
    const Scratch<T> memory(in_z ? 0 : n * width);
    const View<T> between = in_z ? z : View<T>(memory.data(), n, width, Order::row_major);
    const auto scale = [&] {
      parallel_spans(std::ssize(factors), 16, traffic<T>("scale", 2 * n * width), [&](Span lines) {
        T* const rows = memory.data() + lines.first * width;
        scale_weights(rows, factors.subspan(lines.first, lines.count), width, rows);
      });
    };
    dots(1, 1, x, 0, between);
    if (!factors.empty()) {
      scale();
      if (z.cols() > 0) host_queue<T>().copy(between, z, 1);
      scale();
    }
    return combine(pieces, tile, 1, between, 0, y);
  }
  const Panel panel(*this, x);
  const PartialSums<T> sums(pieces, 0, y, Order::column_major);
  // A task that takes several parts in a row fetches each while it ends the one before.
  const Index wanted = task_count(work, 2);
  const Index each = pieces % wanted == 0 ? pieces / wanted : 1;
  parallel_for(pieces / each, work, [&](Index task) {
    const Worker worker(*this, {0, m}, width, tile);
    const auto add = [&](Span group, View<T> weights, Columns<R> to) {
      std::fill_n(weights.data(), group.count * width, T(0));
      worker.run(group, weights.data(), panel.from(0), to, factors);
      if (z.cols() > 0) worker.store(1, weights, 0, z.row_range(group.first, group.count));
    };
    for (Index piece = task * each; piece < (task + 1) * each; ++piece)
      worker.sum_over(share(n, pieces, piece, line_step), 1, 0, sums.part(piece), add);
  });
  sums.finish();
}

LOWSPAN_INSTANTIATE(LineSweep);

}  // namespace lowspan::detail
