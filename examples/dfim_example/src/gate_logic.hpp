// What a phase drive does with its commands: the contract of docs/hardware.md. On a real drive this
// belongs in the firmware, where it goes on running when the computer hangs.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "power_stage.hpp"
#include "watchdog.hpp"

namespace dfim_example {

struct PhaseCommand {
  Duties duties = {{{0.5, 0.5, 0.5}, {0.5, 0.5, 0.5}}};
  double enable = NAN, breaker = NAN, heartbeat = NAN;
};

class GateLogic {
public:
  static constexpr double CONTACTOR_TIMEOUT = 0.1;  // s without a fresh command

  // A command acts for `timeout` seconds at most. The margin keeps rounding from taking a period.
  explicit GateLogic(double timeout) : timeout_(timeout), watchdog_(timeout * (1 + 1e-3)) {}

  const std::optional<Duties> & duties() const { return active_; }  // none while blocked
  bool coil() const { return coil_; }
  int watchdog_blocks() const { return watchdog_blocks_; }

  // A PWM period begins. Return the heartbeat that goes with its measurements.
  double start_period(double now) {
    now_ = now;
    if (pending_ && now > watchdog_.deadline()) {
      pending_.reset();
      ++watchdog_blocks_;
    }
    if (coil_ && now > watchdog_.deadline() - timeout_ + CONTACTOR_TIMEOUT) {
      coil_ = false;
      reclosing_inhibited_ = true;
    }
    active_ = pending_;
    return watchdog_.beat(now);
  }

  // The manager hands over the last command again and again. Any command may block the pulses or
  // open the contactor, and that at once. Only a fresh one may do more, from the next period on.
  void receive(const PhaseCommand & command) {
    const bool fresh = watchdog_.admit(command.heartbeat, now_) == Count::NEW;
    if (command.enable != 1 || !finite(command.duties)) {
      pending_.reset();
      active_.reset();
    } else if (fresh) {
      pending_ = command.duties;
    }
    if (command.breaker != 1) {
      coil_ = reclosing_inhibited_ = false;
    } else if (fresh && !reclosing_inhibited_) {
      coil_ = true;
    }
  }

private:
  static bool finite(const Duties & duties) {
    return std::all_of(duties.begin(), duties.end(), [](const Phases & legs) {
      return std::isfinite(legs[0] + legs[1] + legs[2]);
    });
  }

  double timeout_;
  Watchdog watchdog_;
  std::optional<Duties> pending_, active_;
  bool coil_ = false;
  bool reclosing_inhibited_ = false;  // the stator may have lost its synchronism since it opened
  int watchdog_blocks_ = 0;
  double now_ = 0;
};

}  // namespace dfim_example
