// The drive's side of the heartbeat. On a real drive this belongs in the firmware, where it goes
// on running when the computer hangs.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <random>
#include <utility>
#include <vector>

namespace dfim_example {

// What a command's count says of it.
enum class Count {
  FOREIGN,   // not sent lately, or overtaken: ignore the command
  REPEATED,  // taken before: the command may block the pulses, and no more
  NEW,
};

class Watchdog {
public:
  // `timeout` is the age in seconds at which a command is no longer obeyed.
  explicit Watchdog(double timeout) : timeout_(timeout), sent_at_(MEMORY, NEVER) {
    // A random start, so that no recording holds our counts. They stay exact in a double.
    std::random_device entropy;
    count_ = taken_ = std::uniform_int_distribution<std::int64_t>(MEMORY, 1LL << 48)(entropy);
  }

  // Count a cycle, and return the count to send with its state.
  double beat(double now) {
    sent_at_[++count_ % MEMORY] = now;
    return static_cast<double>(count_);
  }

  // A count vouches for one command only. A message that names no heartbeat, such as one from a
  // bag, leaves the last count standing beside its own voltages.
  Count admit(double heartbeat, double now) {
    if (!(heartbeat >= taken_ && heartbeat <= count_) || heartbeat != std::floor(heartbeat)) {
      return Count::FOREIGN;
    }
    const auto count = static_cast<std::int64_t>(heartbeat);
    const double deadline = sent_at_[count % MEMORY] + timeout_;
    if (count_ - count >= MEMORY || deadline <= now) {
      return Count::FOREIGN;
    }
    deadline_ = deadline;
    return std::exchange(taken_, count) == count ? Count::REPEATED : Count::NEW;
  }

  // When the pulses must be blocked, unless a newer command is admitted first.
  double deadline() const { return deadline_; }

private:
  static constexpr std::int64_t MEMORY = 1 << 14;  // cycles
  static constexpr double NEVER = -std::numeric_limits<double>::infinity();

  double timeout_;
  std::vector<double> sent_at_;
  std::int64_t count_, taken_;
  double deadline_ = NEVER;
};

}  // namespace dfim_example
