#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <span>

#include "core/memory.hpp"

namespace lowspan::detail {

/// A list that behaves as a value, but is copied in constant time. Copies share their memory, and
/// the first of them to grow may do so in place, since the others never look beyond their ends.
template <class E>
class AppendOnly {
 public:
  Index size() const { return size_; }
  std::span<const E> entries() const {
    return {shared_ ? shared_->entries.data() : nullptr, static_cast<std::size_t>(size_)};
  }

  /// Returns the new entries, for the caller to fill. `expected` is the size to make room for.
  std::span<E> append(Index count, Index expected = 0) {
    const Index end = size_ + count;
    Index seen = size_;
    if (!shared_ || end > shared_->entries.rows() ||
        !shared_->used.compare_exchange_strong(seen, end)) {
      auto larger = std::make_shared<Shared>();
      larger->entries = host_matrix<E>(expected >= end ? expected : 2 * end, 1);
      larger->used = end;
      std::ranges::copy(entries(), larger->entries.data());
      shared_ = std::move(larger);
    }
    return {shared_->entries.data() + std::exchange(size_, end), static_cast<std::size_t>(count)};
  }

 private:
  struct Shared {
    Matrix<E> entries;
    std::atomic<Index> used;
  };

  std::shared_ptr<Shared> shared_;
  Index size_ = 0;
};

}  // namespace lowspan::detail
