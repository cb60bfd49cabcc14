#pragma once

#include <functional>

#include "backend/team.hpp"

namespace lowspan::detail {

/// The tiles of a matrix, in the order of its storage.
struct Tiling {
  Index rows;
  Index cols;
  Order order;
  /// Of all tiles but those at the edges.
  Index height;
  Index width;

  Index count() const { return ceil_div(rows, height) * ceil_div(cols, width); }
  Span rows_of(Index k) const {
    const Index first = height * (order == Order::row_major ? k / ceil_div(cols, width)
                                                            : k % ceil_div(rows, height));
    return {first, std::min(height, rows - first)};
  }
  Span cols_of(Index k) const {
    const Index first = width * (order == Order::row_major ? k % ceil_div(cols, width)
                                                           : k / ceil_div(rows, height));
    return {first, std::min(width, cols - first)};
  }
};

/// The steps that each piece of a matrix goes through in a pass, in this order.
struct PieceSteps {
  /// Calls the caller's reader and does nothing else, since its loops are serial. Piece k + 1 is
  /// read while piece k is in use, so they need different buffers. It is empty without a reader.
  std::function<void(Index)> read;
  /// Checks, maps or converts the piece, and returns its bytes.
  std::function<Index(Index)> prepare;
  /// The next piece is read beside its first loop over that many bytes.
  std::function<void(Index)> use;
};

/// Takes each piece through its steps once, in order and on the calling thread.
inline void for_each_piece(Span pieces, const PieceSteps& steps) {
  for (Index k = pieces.first; k < pieces.end(); ++k) {
    if (steps.read && k == pieces.first) steps.read(k);
    const auto bytes = static_cast<double>(steps.prepare(k));
    if (steps.read && k + 1 < pieces.end()) {
      read_meanwhile([&] { steps.read(k + 1); }, bytes, [&] { steps.use(k); });
    } else {
      steps.use(k);
    }
  }
}

}  // namespace lowspan::detail
