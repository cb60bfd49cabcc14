#include "backend/tally.hpp"

#include <algorithm>
#include <cmath>

#include "backend/cpu/current.hpp"
#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/scratch.hpp"

namespace lowspan::detail {
namespace {

/// The fewest samples in a part of a dense tally, and entries for each feature in one of a sparse
/// tally. Adding up such a part should cost a small share of finding it.
constexpr Index least_samples = 512;
constexpr Index least_stored = 32;
/// The flops of a product that take as long as tallying one entry, dense or sparse.
constexpr double flops_per_tallied = 20;
constexpr double flops_per_stored = 200;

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
void Tally::add_pieces(Index pieces, Index ranges, Index first, Index reals, const Work& work,
                       const Fill& fill) {
  if (pieces == 1)
    return parallel_for(ranges, work, [&](Index range) { fill(*this, first, 0, range); });
  const Work adding = traffic<double>("add partial sums", 2 * pieces * fields * reals);
  std::vector<Tally> partial(pieces, Tally(0));
  parallel_for(pieces, adding, [&](Index piece) { partial[piece] = Tally(reals); });
  parallel_for(pieces * ranges, work,
               [&](Index task) { fill(partial[task / ranges], 0, task / ranges, task % ranges); });
  parallel_spans(reals, 8, adding, [&](Span span) {
    for (const Tally& part : partial) {
      for (Index k = span.first; k < span.end(); ++k)
        add_to(first + k, part.sum(k), part.squares(k), part.largest(k), part.stored(k));
    }
  });
}

// Tasks are the parts of the sums times ranges of features, and read the block once.
template <class T>
void Tally::add(const Entries& block, Index first) {
  using W = Wide<T>;
  const bool by_rows = block.order() == Order::row_major;
  const Index height = by_rows ? tallied_lines : 4 * tallied_lines;
  const Index width = (by_rows ? 1024 : 32) / parts<T>;
  const auto entries = static_cast<double>(block.rows() * block.cols());
  const Work work{"feature sums", flops_per_tallied * entries,
                  entries * static_cast<double>(block.entry_bytes())};
  const Index strips = ceil_div(block.cols(), width);
  const Index pieces =
      summed_parts(block.rows(), least_samples, most_parts / std::max<Index>(strips, 1));
  // Ranges start where the kernel's widest vectors do, so its scalar loop has the last features.
  constexpr Index step = 32;
  const Index ranges = std::min(ceil_div(task_count(work), pieces), ceil_div(block.cols(), step));
  add_pieces(pieces, ranges, first * parts<T>, block.cols() * parts<T>, work,
             [&](Tally& to, Index place, Index piece, Index range) {
               const Span rows = share(block.rows(), pieces, piece, height);
               const Span cols = share(block.cols(), ranges, range, step);
               const Index ld = padded_length<W>(std::min(width, cols.count));
               const Scratch<W> memory(height * ld);
               for (Index col = cols.first; col < cols.end(); col += width) {
                 for (Index row = rows.first; row < rows.end(); row += height) {
                   const View<W> tile(memory.data(), std::min(height, rows.end() - row),
                                      std::min(width, cols.end() - col), ld, Order::row_major);
                   Elementwise<W>(kernels_of<W>()).decode(block, row, col, tile);
                   for (Index top = 0; top < tile.rows(); top += tallied_lines) {
                     current_kernels().tally(
                         {reinterpret_cast<const double*>(&tile(top, 0)), ld * parts<T>,
                          std::min(tallied_lines, tile.rows() - top), tile.cols() * parts<T>,
                          &to.at(sums, place + col * parts<T>), to.size_});
                   }
                 }
               }
             });
}

// Rows that are features are independent, and rows that are samples give the parts of the sums.
template <class T>
void Tally::add(const Compressed<T>& a, const Affine& map, Index first) {
  const Index features = map.in_rows ? a.rows() : a.cols;
  const auto* const values = reinterpret_cast<const Real<T>*>(a.values.data());
  const auto entries = static_cast<double>(a.stored());
  const Work work{"feature sums", flops_per_stored * entries,
                  entries * (sizeof(T) + sizeof(std::int32_t))};
  const Index pieces = map.in_rows ? 1 : summed_parts(a.stored(), least_stored * features + 4096);
  const Index ranges = map.in_rows ? task_count(work) : 1;
  add_pieces(pieces, ranges, first * parts<T>, features * parts<T>, work,
             [&](Tally& to, Index place, Index piece, Index range) {
               const Span rows = a.share_of_rows(pieces * ranges, piece + range);
               const Index lowest = map.in_rows ? rows.first * parts<T> : 0;
               // Short sums lie side by side, and join the compensated ones when they are full.
               struct Run {
                 double sum, squares, largest, stored;
               };
               std::vector<Run> runs((map.in_rows ? rows.count : features) * parts<T>);
               const auto finish = [&](Index k) {
                 const Run run = std::exchange(runs[k - lowest], {});
                 to.add_to(place + k, run.sum, run.squares,
                           std::isnan(run.squares) ? run.squares : run.largest, run.stored);
               };
               for (Index i = rows.first; i < rows.end(); ++i) {
                 for (Index e = a.starts[i] * parts<T>; e < a.starts[i + 1] * parts<T>; ++e) {
                   const Index k =
                       (map.in_rows ? i : a.indices[e / parts<T>]) * parts<T> + e % parts<T>;
                   const double x = map(values[e], k);
                   Run& run = runs[k - lowest];
                   run = {run.sum + x, run.squares + x * x, std::max(run.largest, std::abs(x)),
                          run.stored + 1};
                   if (run.stored == tallied_lines) finish(k);
                 }
               }
               for (Index k = 0; k < std::ssize(runs); ++k) finish(lowest + k);
             });
}

void Tally::add_zeros(const Affine& map, Index samples) {
  for (Index k = 0; k < size_; ++k) {
    const double zeros = static_cast<double>(samples) - stored(k);
    const double x = map(0, k);
    if (zeros > 0) add_to(k, zeros * x, zeros * x * x, std::abs(x), 0);
  }
}

#define LOWSPAN_TALLY(T)                              \
  template void Tally::add<T>(const Entries&, Index); \
  template void Tally::add(const Compressed<T>&, const Affine&, Index);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_TALLY)

}  // namespace lowspan::detail
