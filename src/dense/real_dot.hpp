#pragma once

#include <array>

#include "backend/team.hpp"
#include "core/operand.hpp"

namespace lowspan::detail {

/// Re tr(Xᴴ·Y) for column-major host matrices, as a compensated sum in double precision.
template <class T>
double real_dot(ConstView<T> x, ConstView<T> y) {
  // A part reads runs of this many rows or more. The number is a guess, and was not measured.
  constexpr Index least_rows = 256;
  const Index count = summed_parts(x.rows(), least_rows);
  std::array<double, most_parts> sums{};
  parallel_for(count, traffic<T>("dot product", 2 * x.rows() * x.cols()), [&](Index k) {
    const Span rows = share(x.rows(), count, k);
    CompensatedSum sum;
    for (Index j = 0; j < x.cols(); ++j) {
      for (Index i = rows.first; i < rows.end(); ++i)
        sum.add(std::real(conj_if(true, Wide<T>(x(i, j))) * Wide<T>(y(i, j))));
    }
    sums[k] = sum.value();
  });
  CompensatedSum total;
  for (Index k = 0; k < count; ++k) total.add(sums[k]);
  return total.value();
}

}  // namespace lowspan::detail
