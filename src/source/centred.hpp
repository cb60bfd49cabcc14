#pragma once

#include <memory>
#include <vector>

#include "source/source.hpp"

namespace lowspan::detail {

template <class T>
struct Centred {
  std::shared_ptr<Source<T>> source;
  /// In A's own scale.
  std::vector<T> mean;
};

/// A less its column means, never formed. A source of callbacks stays one, of unknown norm.
template <class T>
Centred<T> centre(const std::shared_ptr<Source<T>>& a, int threads);

}  // namespace lowspan::detail
