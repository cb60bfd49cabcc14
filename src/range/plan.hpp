#pragma once

#include <cstdint>

#include "range/target.hpp"

namespace lowspan::detail {

enum class Form {
  in_place,    ///< reflectors are applied to A or a copy, whose lower rows are then the residual
  untouched,   ///< reflectors are applied to each sample, and A is only multiplied
  short_side,  ///< the same with samples of A·Aᴴ, so that nothing has to be of the length of a row
};

enum class Directions {
  gaussian,
  krylov,
  krylov_while_decaying,  ///< Gaussian wherever the captured energy per row has stopped falling
};

/// How a run is carried out.
struct Plan {
  Form form = Form::untouched;
  Directions directions = Directions::gaussian;
  int power_iters = 0;
  Index block_size = 1;
  /// The rank to reserve memory for at the start.
  Index expected_rank = 0;
  bool keeps_b = true;
  /// Whether the pass that finds new rows of B also takes the Krylov sample with them.
  bool presamples = false;
  /// Whether the residual is only estimated, from probes. That will do for a search, whose result
  /// is checked afterwards.
  bool probes_error = false;
  /// On the short side: whether the source is A·Aᴴ itself.
  bool given_gram = false;
  /// On the short side: whether tensor cores may round the products with A.
  bool rounds = false;
  bool overlapped = false;
  bool device_panels = false;
  /// Whether each Krylov panel is started along with the block before it, so that one wait for the
  /// device serves both. The last is wasted.
  bool starts_panels_early = false;
  std::uint64_t seed = 0;
  std::uint32_t substream = Substreams::samples;

  /// The Krylov sequences that take turns.
  Index sequences() const { return overlapped && directions != Directions::gaussian ? 2 : 1; }
};

/// What the basis is for.
enum class Purpose { qb, basis_only, search };

template <class T>
Plan make_plan(const Source<T>& a, const Options& options, Purpose purpose);

}  // namespace lowspan::detail
