#pragma once

#include <algorithm>
#include <bit>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

namespace lowspan::detail {

/// Blocks of memory that wait to be used again. Any thread may return one.
class Shelf : public std::enable_shared_from_this<Shelf> {
 public:
  using Block = std::shared_ptr<void>;

  /// The deleter of what `lend` gives.
  struct Return {
    std::shared_ptr<Shelf> shelf;
    Block block;
    std::size_t bytes;

    void operator()(void* /*data*/) { shelf->put(bytes, std::move(block)); }
  };

  /// Sizes come in eight steps an octave, so that similar requests share their blocks.
  static std::size_t size_for(std::size_t bytes) {
    const std::size_t step = std::max<std::size_t>(std::bit_floor(bytes) / 8, 4096);
    return (bytes + step - 1) / step * step;
  }

  /// A block of just this size, or null.
  Block take(std::size_t bytes) {
    const std::lock_guard lock(mutex_);
    const auto found = blocks_.extract(bytes);
    return found ? found.mapped() : nullptr;
  }

  void put(std::size_t bytes, Block block) {
    const std::lock_guard lock(mutex_);
    blocks_.emplace(bytes, std::move(block));
  }

  /// An owner of the block that puts it here in the end.
  Block lend(std::size_t bytes, Block block) {
    void* data = block.get();
    return {data, Return{shared_from_this(), std::move(block), bytes}};
  }

  void move_to(Shelf& other) {
    const std::scoped_lock lock(mutex_, other.mutex_);
    other.blocks_.merge(blocks_);
  }

  /// Keeps the smallest blocks that fit in the budget, lowers it by their size, and adds the others
  /// to `excess`.
  void trim(std::size_t& budget, std::vector<Block>& excess) {
    const std::lock_guard lock(mutex_);
    auto next = blocks_.begin();
    for (; next != blocks_.end() && next->first <= budget; ++next) budget -= next->first;
    while (next != blocks_.end()) excess.push_back(std::move(blocks_.extract(next++).mapped()));
  }

 private:
  std::mutex mutex_;
  std::multimap<std::size_t, Block> blocks_;
};

}  // namespace lowspan::detail
