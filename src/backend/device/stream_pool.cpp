#include "backend/device/stream_pool.hpp"

#include <list>
#include <utility>

namespace lowspan::detail {
namespace {

// What is kept between calls: other libraries cannot take it back when they run short.
constexpr std::size_t most_idle_streams = 8;
constexpr std::size_t kept_share = 16;  // of the device's memory
constexpr std::size_t kept_pinned_bytes = 256 << 20;

}  // namespace

/// What one device keeps. Drivers are never called while the lock is held.
class StreamPool {
 public:
  using Blocks = std::vector<Shelf::Block>;

  StreamPool(const Driver& driver, int index) : driver_(driver), index_(index) {}

  int index() const { return index_; }

  std::shared_ptr<PooledStream> borrow() {
    std::unique_ptr<PooledStream> found;
    if (const std::lock_guard lock(mutex_); !idle_.empty()) {
      found = std::move(idle_.back());
      idle_.pop_back();
    }
    if (!found) {
      found = std::make_unique<PooledStream>(*this, retrying([&] { return driver_.open(index_); }));
      const std::lock_guard lock(mutex_);
      kept_bytes_ = found->stream_->traits().memory_bytes / kept_share;
      std::erase_if(shelves_, [](const auto& shelf) { return shelf.expired(); });
      shelves_.insert(shelves_.end(), {found->memory_, found->pinned_});
    }
    fence_dropped(*found->stream_);
    return {found.release(),
            [this](PooledStream* done) { take_back(std::unique_ptr<PooledStream>(done)); }};
  }

  /// Calls `make` once more if the device was full, after all caches have been emptied.
  template <class Make>
  auto retrying(const Make& make) -> decltype(make()) {
    try {
      return make();
    } catch (const DeviceFull&) {
      free_memory();
      if (free_foreign_caches()) free_foreign_caches()();
    }
    return make();
  }

  /// Only results that are too large to keep make the caller wait for the device.
  void drop(Shelf::Block block) {
    const auto* lent = std::get_deleter<Shelf::Return>(block);
    std::unique_lock lock(mutex_);
    dropped_bytes_ += lent == nullptr ? 0 : lent->bytes;
    dropped_.push_back(std::move(block));
    if (dropped_bytes_ <= kept_bytes_) return;
    lock.unlock();
    free_memory();
  }

  /// Shelves the dropped results that no stream can be using any more.
  void collect() {
    std::list<Fenced> waiting = taken(fenced_);
    waiting.remove_if([](const Fenced& fenced) { return fenced.has_passed(); });
    const std::lock_guard lock(mutex_);
    fenced_.splice(fenced_.begin(), waiting);
  }

  void free_all() {
    const auto streams = taken(idle_);
    free_memory();
  }

 private:
  struct Fenced {
    std::function<bool()> has_passed;
    Blocks blocks;
  };

  template <class Member>
  Member taken(Member& member) {
    const std::lock_guard lock(mutex_);
    return std::exchange(member, {});
  }

  // Without a fence, dropped results stay where they are until `drop` finds them too large.
  void fence_dropped(Stream& stream) {
    collect();
    std::unique_lock lock(mutex_);
    if (dropped_.empty()) return;
    Blocks blocks = std::exchange(dropped_, {});
    const std::size_t bytes = std::exchange(dropped_bytes_, 0);
    lock.unlock();
    std::function<bool()> has_passed = stream.fence();
    lock.lock();
    if (has_passed) return fenced_.push_back({std::move(has_passed), std::move(blocks)});
    std::ranges::move(blocks, std::back_inserter(dropped_));
    dropped_bytes_ += bytes;
  }

  // Work in flight may still read the caller's matrix, or write to pinned memory.
  void take_back(std::unique_ptr<PooledStream> done) {
    try {
      done->synchronize();
    } catch (const DeviceError&) {
      return;  // a stream that has failed has no work left, and is not used again
    }
    std::size_t pinned_budget = kept_pinned_bytes;
    Blocks excess;
    const std::lock_guard lock(mutex_);
    std::size_t budget = kept_bytes_;
    idle_.push_back(std::move(done));
    if (idle_.size() > most_idle_streams) {
      done = std::move(idle_.front());
      idle_.erase(idle_.begin());
    }
    for (auto stream = idle_.rbegin(); stream != idle_.rend(); ++stream) {
      (*stream)->memory_->trim(budget, excess);
      (*stream)->pinned_->trim(pinned_budget, excess);
    }
  }

  void free_memory() {
    {
      std::unique_lock lock(mutex_);
      const Blocks dropped = std::exchange(dropped_, {});
      const std::list<Fenced> fenced = std::exchange(fenced_, {});
      dropped_bytes_ = 0;
      lock.unlock();
      if (!dropped.empty() || !fenced.empty()) driver_.quiesce(index_);
    }
    Blocks blocks;
    std::size_t budget = 0;
    std::unique_lock lock(mutex_);
    const auto shelves = shelves_;
    lock.unlock();
    for (const auto& shelf : shelves) {
      if (const auto held = shelf.lock()) held->trim(budget, blocks);
    }
    // A stream that is in use may still have work on the blocks of its shelf.
    if (!blocks.empty()) driver_.quiesce(index_);
  }

  const Driver& driver_;
  int index_;
  std::mutex mutex_;
  /// The limit on idle blocks, and that on dropped results.
  std::size_t kept_bytes_ = 0;
  std::vector<std::unique_ptr<PooledStream>> idle_;
  std::vector<std::weak_ptr<Shelf>> shelves_;
  /// Results that the caller has let go of, before and after a fence has been set behind them.
  Blocks dropped_;
  std::size_t dropped_bytes_ = 0;
  std::list<Fenced> fenced_;
};

namespace {

struct Pools {
  std::mutex mutex;
  std::map<std::pair<const Driver*, int>, StreamPool> by_device;
};

/// Never destroyed, since the drivers may have shut down by then.
Pools& pools() {
  static Pools& all = *new Pools;
  return all;
}

}  // namespace

PooledStream::PooledStream(StreamPool& pool, std::unique_ptr<Stream> stream)
    : pool_(pool), stream_(std::move(stream)) {}

Solver* PooledStream::solver() {
  return pool_.retrying([&] { return stream_->solver(); });
}

int PooledStream::device_index() const { return pool_.index(); }

void PooledStream::synchronize() {
  if (has_work_) stream_->synchronize();
  has_work_ = false;
  released_pinned_->move_to(*pinned_);
}

std::shared_ptr<void> PooledStream::allocate(std::size_t bytes) {
  const std::size_t size = Shelf::size_for(bytes);
  Shelf::Block block = memory_->take(size);
  if (!block) {
    pool_.collect();
    block = memory_->take(size);
  }
  if (!block) block = pool_.retrying([&] { return stream_->allocate(size); });
  return memory_->lend(size, std::move(block));
}

std::shared_ptr<void> PooledStream::allocate_pinned(std::size_t bytes) {
  const std::size_t size = std::bit_ceil(Shelf::size_for(bytes));
  Shelf::Block block = pinned_->take(size);
  if (!block) block = pool_.retrying([&] { return stream_->allocate_pinned(size); });
  return released_pinned_->lend(size, std::move(block));
}

std::shared_ptr<void> PooledStream::hand_over(std::shared_ptr<void> memory) {
  void* data = memory.get();
  return {data,
          [&pool = pool_, held = std::move(memory)](void*) mutable { pool.drop(std::move(held)); }};
}

std::shared_ptr<PooledStream> PooledStream::sibling() { return pool_.borrow(); }

std::shared_ptr<PooledStream> borrow_stream(const Driver& driver, int index) {
  std::unique_lock lock(pools().mutex);
  StreamPool& pool = pools().by_device.try_emplace({&driver, index}, driver, index).first->second;
  lock.unlock();
  return pool.borrow();
}

void empty_stream_pools() {
  std::vector<StreamPool*> all;
  {
    const std::lock_guard lock(pools().mutex);
    for (auto& [device, pool] : pools().by_device) all.push_back(&pool);
  }
  for (StreamPool* pool : all) pool->free_all();
}

std::function<void()>& free_foreign_caches() {
  static auto& hook = *new std::function<void()>;
  return hook;
}

}  // namespace lowspan::detail
