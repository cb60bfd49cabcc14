#pragma once

// The width of a block, unless the caller names one. Narrow Krylov blocks converge in fewer
// vectors, until passes are bound by memory. A search's widths are the fastest on the dense and
// sparse cases of `make bench BENCH=everyday`. The others are round figures, whose effect
// `BENCH=core` shows.

#include <algorithm>

#include "source/source.hpp"

namespace lowspan::detail {

/// What the width depends on.
struct BlockUse {
  Storage storage = Storage::dense;
  bool on_device = false;
  Index shorter = 0;
  Index longer = 1;
  /// Zero if a range finder does not know it.
  Index rank = 0;

  /// Wide blocks save passes over a file, while their panels stay within 2²⁴ entries.
  Index streamed_width() const { return 16 * std::clamp<Index>((1 << 20) / longer, 1, 4); }

  /// For Gaussian blocks, or Krylov `sequences` that share the width. `presamples(width)` tells
  /// whether a block takes one sweep over A, which is efficient once it fills a register `tile`.
  Index range_width(bool gaussian, Index sequences, Index tile, const auto& presamples) const {
    if (is_streamed(storage)) return streamed_width();
    Index width = shorter >= 1024 && (rank == 0 || rank > 32) ? 32 : 16;
    if (presamples(16)) width = presamples(width) ? std::clamp<Index>(tile, 16, width) : 16;
    if (gaussian) width = rank >= 1024 ? 128 : shorter >= 1024 ? 64 : 32;
    return (on_device ? std::min<Index>(2 * width, 128) : width) / sequences;
  }

  /// A sparse product is efficient once a row of the panel has 64 bytes. Reflections need wider
  /// blocks, so this holds only if their side is much the shorter.
  std::optional<Index> sparse_krylov_width(Index entry_bytes) const {
    if (storage != Storage::sparse || longer < 4 * shorter) return std::nullopt;
    return std::max<Index>(64 / entry_bytes, 8);
  }

  /// For a search that multiplies by A with its `entries`, or by its Gram matrix.
  Index search_width(double entries, bool on_gram, bool two_sided) const {
    Index width = rank <= 4 ? 4 : rank <= 32 ? 8 : rank <= 100 ? 12 : rank <= 200 ? 16 : 32;
    if (is_sparse(storage)) width = rank <= 8 ? 4 : rank <= 40 ? 8 : rank <= 200 ? 16 : 32;
    const bool is_small = on_gram || (!is_sparse(storage) && entries <= 1e6);
    if (is_small) width = rank <= 12 ? 4 : rank <= 100 || shorter <= 400 ? 8 : 16;
    // A steep spectrum converges whatever the block, and ends within one of the rank.
    if (two_sided && !is_small) width = rank <= 8 ? 16 : 32;
    if (storage == Storage::callbacks) width = 16;
    if (is_streamed(storage) && !on_gram) width = streamed_width();
    return on_device ? std::max<Index>(2 * width, 32) : width;
  }
};

/// A tolerance may need any rank, and a block that is too narrow for it would cost the most, so a
/// search takes the width for at least this rank.
inline constexpr Index least_rank_for_tolerance = 128;
/// The widths of a certificate and of a pilot search.
inline constexpr Index certificate_width = 16, pilot_width = 16;

}  // namespace lowspan::detail
