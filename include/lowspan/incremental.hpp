#pragma once

#include <complex>
#include <memory>
#include <string>
#include <string_view>
#include <type_traits>

#include "lowspan/export.h"
#include "lowspan/input.hpp"
#include "lowspan/options.hpp"
#include "lowspan/pca.hpp"

namespace lowspan {

namespace detail {
template <class W>
class RowStream;
}  // namespace detail

/// The SVD or PCA of rows that arrive in batches, in one pass and with a sure bound on the error.
/// A call that throws leaves the stream as it was. Copies are cheap, and go their own ways.
template <Scalar T>
class LOWSPAN_API Incremental {
 public:
  /// Takes the tolerance or rank, `max_rank`, `seed` and `threads` from the options. `progress` is
  /// called now and then, and may throw to abandon a call.
  explicit Incremental(const Options& options, bool center = false);

  /// Adds any number of dense or sparse rows.
  void update(const Input<T>& rows);
  /// Adds the rows of a stream that has the same tolerance, ranks and centring.
  void merge(const Incremental& other);
  Index rows() const;

  /// `error` bounds ‖X − X·Vhᴴ·Vh‖, for X the rows so far less `mean`, which is zero unless they
  /// are centred. U has no columns. The stream can go on.
  PCA<T> result() const;

  /// The whole state, in a format that later versions read too.
  std::string save() const;
  /// Takes only `threads` and `progress` from the options.
  static Incremental load(std::string_view saved, const Options& options = {});

 private:
  using RowStream = detail::RowStream<
      std::conditional_t<std::is_floating_point_v<T>, double, std::complex<double>>>;

  Incremental(Options options, const RowStream& stream);

  Options options_;
  std::shared_ptr<const RowStream> stream_;
};

}  // namespace lowspan
