#pragma once

#include <atomic>
#include <cstddef>
#include <vector>

namespace mrarl_ros {

// A queue from one thread to another, whose slots are filled in place. Neither side ever waits.
template <class Slot>
class Ring {
 public:
  Ring(std::size_t capacity, const Slot& blank) : slots_(capacity, blank) {}

  // The slot to fill before `push`, or null if the ring is full.
  Slot* back() noexcept {
    return pushed_ - popped_ < slots_.size() ? &slots_[pushed_ % slots_.size()] : nullptr;
  }
  void push() noexcept { ++pushed_; }

  // The slot to read before `pop`, or null if the ring is empty.
  Slot* front() noexcept { return pushed_ != popped_ ? &slots_[popped_ % slots_.size()] : nullptr; }
  void pop() noexcept { ++popped_; }

 private:
  std::vector<Slot> slots_;
  std::atomic<std::size_t> pushed_{0}, popped_{0};
};

}  // namespace mrarl_ros
