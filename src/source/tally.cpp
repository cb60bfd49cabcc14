#include "source/tally.hpp"

#include <algorithm>
#include <cmath>

#include "backend/cpu/dispatch.hpp"
#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/scratch.hpp"
#include "backend/cpu/threads.hpp"

namespace lowspan::detail {
namespace {

/// NaN stays, whichever of the two it is.
double larger(double a, double b) { return b > a || std::isnan(b) ? b : a; }

}  // namespace

void Tally::add_to(Index k, double sum, double squares, double largest, double stored) {
  add_compensated(at(sums, k), at(sums_lost, k), sum);
  add_compensated(at(squared, k), at(squared_lost, k), squares);
  at(maxima, k) = larger(at(maxima, k), largest);
  at(counts, k) += stored;
}

template <class Fill>
void Tally::add_pieces(Index pieces, Index first, Index reals, int threads, const Fill& fill) {
  std::vector<Tally> partial(pieces, Tally(reals));
  parallel_for(threads, pieces, [&](Index piece) { fill(partial[piece], piece); });
  for (const Tally& part : partial) {
    for (Index k = 0; k < reals; ++k)
      add_to(first + k, part.sum(k), part.squares(k), part.largest(k), part.stored(k));
  }
}

// The split depends on the shape alone, so that any number of threads gives the same sums.
template <class T>
void Tally::add(const Entries& block, Index first, int threads) {
  using W = Wide<T>;
  const RealKernels<double>& kernels = kernels_for<double>(default_kernels());
  const bool by_rows = block.order() == Order::row_major;
  const Index height = by_rows ? tallied_lines : 4 * tallied_lines;
  const Index width = (by_rows ? 1024 : 32) / parts<T>;
  const auto add_strip = [&](Tally& to, Index place, Span rows, Index strip) {
    const Index cols = std::min(width, block.cols() - strip * width);
    const Index ld = padded_length<W>(cols);
    for (Index done = 0; done < rows.count; done += height) {
      const View<W> tile(scratch<W>(Scratch::lines), std::min(height, rows.count - done), cols, ld,
                         Order::row_major);
      Elementwise<W>(kernels).decode(block, rows.first + done, strip * width, tile);
      for (Index top = 0; top < tile.rows(); top += tallied_lines) {
        default_kernels().tally({reinterpret_cast<const double*>(&tile(top, 0)), ld * parts<T>,
                                 std::min(tallied_lines, tile.rows() - top), cols * parts<T>,
                                 &to.at(sums, (place + strip * width) * parts<T>), to.size_});
      }
    }
  };
  threads = threads_for(threads, static_cast<double>(block.rows() * block.cols()), 5e4);
  const Index strips = ceil_div(block.cols(), width);
  const Index pieces = std::clamp<Index>(block.rows() / 256, 1, 16);
  if (strips >= 16 || pieces == 1) {
    return parallel_for(threads, strips,
                        [&](Index strip) { add_strip(*this, first, {0, block.rows()}, strip); });
  }
  add_pieces(pieces, first * parts<T>, block.cols() * parts<T>, threads, [&](Tally& to, Index k) {
    for (Index strip = 0; strip < strips; ++strip)
      add_strip(to, 0, share(block.rows(), pieces, k, height), strip);
  });
}

template <class T>
void Tally::add(const Compressed<T>& a, const Affine& map, Index first, int threads) {
  const Index features = map.in_rows ? a.rows() : a.cols;
  const auto* const values = reinterpret_cast<const Real<T>*>(a.values.data());
  const Index pieces = std::clamp<Index>(a.stored() / (64 * features + 4096), 1, 8);
  add_pieces(pieces, first * parts<T>, features * parts<T>, threads, [&](Tally& to, Index piece) {
    // Short sums lie side by side, and join the compensated ones when they are full.
    struct Run {
      double sum, squares, largest, stored;
    };
    std::vector<Run> runs(to.size_);
    const auto finish = [&](Index k) {
      const Run run = std::exchange(runs[k], {});
      to.add_to(k, run.sum, run.squares, std::isnan(run.squares) ? run.squares : run.largest,
                run.stored);
    };
    const Span rows = share(a.rows(), pieces, piece);
    for (Index i = rows.first; i < rows.first + rows.count; ++i) {
      for (Index e = a.starts[i] * parts<T>; e < a.starts[i + 1] * parts<T>; ++e) {
        const Index k = (map.in_rows ? i : a.indices[e / parts<T>]) * parts<T> + e % parts<T>;
        const double x = map(values[e], k);
        Run& run = runs[k];
        run = {run.sum + x, run.squares + x * x, std::max(run.largest, std::abs(x)),
               run.stored + 1};
        if (run.stored == tallied_lines) finish(k);
      }
    }
    for (Index k = 0; k < to.size_; ++k) finish(k);
  });
}

void Tally::add_zeros(const Affine& map, Index samples) {
  for (Index k = 0; k < size_; ++k) {
    const double zeros = static_cast<double>(samples) - stored(k);
    const double x = map(0, k);
    if (zeros > 0) add_to(k, zeros * x, zeros * x * x, std::abs(x), 0);
  }
}

#define LOWSPAN_TALLY(T)                                   \
  template void Tally::add<T>(const Entries&, Index, int); \
  template void Tally::add(const Compressed<T>&, const Affine&, Index, int);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_TALLY)

}  // namespace lowspan::detail
