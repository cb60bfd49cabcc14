#pragma once

// Centring for a matrix whose entries are out of the host's reach, or have to stay sparse. Anywhere
// else the survey's map subtracts the means from the entries.

#include <memory>
#include <vector>

#include "input/survey.hpp"

namespace lowspan::detail {

/// A less the means of its columns, or of its rows if `in_rows`, which are found by products with A
/// and never subtracted in its memory. A source of callbacks stays one, of unknown norm.
template <class T>
Opened<T> centre_by_products(const std::shared_ptr<Source<T>>& a, bool in_rows);

/// A less these means, in its source's scale, which are subtracted after each product. They
/// must hold at most `largest_mean_share` of ‖A‖². `is_coarse` tells that they have been rounded to
/// a lower precision than A's.
template <class T>
std::shared_ptr<Source<T>> less_small_means(const std::shared_ptr<Source<T>>& a,
                                            const std::vector<T>& mean, bool in_rows,
                                            bool is_coarse);

}  // namespace lowspan::detail
