// A whole phase drive with no ROS in it: the power stage, its sensors and its gate logic, run
// period by period on the drive's own clock.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <random>

#include "gate_logic.hpp"
#include "power_stage.hpp"

namespace dfim_example {

// SI units. The rotor's current sensors have the stator's errors, times the turns ratio.
struct SensorParameters {
  double current_noise = 0.04, voltage_noise = 0.5;  // standard deviations
  double current_offset = 0.1;                       // the largest of the six
  double encoder_counts = 8192, encoder_offset = 1;  // in a turn; mechanical rad
};

struct BenchParameters {
  MachineParameters machine;
  PowerParameters power;
  SensorParameters sensors;
  double watchdog = 0;  // s. 0 takes 0.5 ms, and at least 2.5 periods.
};

// Sampled at the start of a PWM period.
struct PhaseMeasurement {
  std::array<Phases, 2> currents{};
  Phases stator_voltages{}, grid_voltages{};
  double angle = 0, dc_voltage = 0, breaker_closed = 0, fault = 0, time = 0, heartbeat = 0;
  // No part of the contract: the simulation's truth, to judge a controller by.
  double torque = 0, speed = 0, reactive_power = 0, peak_current = 0;
  double switching = 0, watchdog_blocks = 0;
};

class PhaseBench {
public:
  explicit PhaseBench(const BenchParameters & p)
  : sensors_(p.sensors), turns_ratio_(p.power.turns_ratio), period_(1 / p.power.pwm_frequency),
    power_(p.machine, p.power),
    gates_(p.watchdog > 0 ? p.watchdog : std::max(5e-4, 2.5 * period_)) {
    sample(gates_.start_period(0));
  }

  double period() const { return period_; }
  bool on_grid() const { return power_.on_grid(); }

  // Run up to the period that contains `time`. The machine does not wait for the computer.
  void run_until(double time) {
    const auto last = static_cast<std::int64_t>(time / period_);
    while (periods_ < last) {
      power_.run_period(gates_.duties(), gates_.coil());
      const double heartbeat = gates_.start_period(++periods_ * period_);
      if (periods_ == last) {
        sample(heartbeat);
      }
    }
  }

  // Return the latest measurement. The first one after a block by the watchdog reports `fault`.
  PhaseMeasurement read() {
    if (measurement_.watchdog_blocks > reported_blocks_) {
      reported_blocks_ = measurement_.watchdog_blocks;
      measurement_.fault = 1;
    }
    return measurement_;
  }

  void write(const PhaseCommand & command) { gates_.receive(command); }

private:
  void sample(double heartbeat) {
    static constexpr std::array<Phases, 2> OFFSETS = {{{1, -0.6, 0.3}, {-0.8, 0.2, 0.7}}};
    PhaseMeasurement & m = measurement_;
    for (const Winding winding : {STATOR, ROTOR}) {
      const double range = winding == ROTOR ? turns_ratio_ : 1;
      m.currents[winding] = noisy(power_.current(winding), range * sensors_.current_noise);
      for (std::size_t k = 0; k < 3; ++k) {
        m.currents[winding][k] += range * sensors_.current_offset * OFFSETS[winding][k];
      }
    }
    const Vector stator_voltage = power_.stator_voltage();
    m.stator_voltages = noisy(stator_voltage, sensors_.voltage_noise);
    m.grid_voltages = noisy(power_.grid_voltage(), sensors_.voltage_noise);
    m.dc_voltage = power_.dc_voltage() + sensors_.voltage_noise * normal_(random_);
    const double turns = (power_.machine().angle() + sensors_.encoder_offset) / TURN;
    const double count = std::floor((turns - std::floor(turns)) * sensors_.encoder_counts);
    m.angle = TURN * count / sensors_.encoder_counts;
    m.breaker_closed = power_.contactor_closed();
    m.fault = 0;
    m.time = periods_ * period_;
    m.heartbeat = heartbeat;

    m.torque = power_.machine().torque();
    m.speed = power_.machine().speed();
    m.reactive_power = 1.5 * (stator_voltage * std::conj(power_.current(STATOR))).imag();
    m.peak_current = power_.peak_current();
    m.switching = gates_.duties().has_value();
    m.watchdog_blocks = gates_.watchdog_blocks();
  }

  Phases noisy(Vector value, double deviation) {
    Phases phases = to_phases(value);
    for (double & phase : phases) {
      phase += deviation * normal_(random_);
    }
    return phases;
  }

  SensorParameters sensors_;
  double turns_ratio_, period_;
  PowerStage power_;
  GateLogic gates_;
  std::int64_t periods_ = 0;
  PhaseMeasurement measurement_;
  double reported_blocks_ = 0;
  std::mt19937 random_;
  std::normal_distribution<double> normal_;
};

// The drive's time, locked to the manager's cycle as a fieldbus with distributed clocks would lock
// it. Otherwise a manager that wakes near the end of a period would miss every other measurement.
class SynchronisedClock {
public:
  explicit SynchronisedClock(double period) : period_(period) {}

  double time(double host_time) const { return host_time - origin_; }

  // Call this when the manager wakes. It shifts the clock by a thousandth of a period at most.
  void synchronise(double host_time) {
    if (std::isnan(origin_)) {
      origin_ = host_time - WAKING_PHASE * period_;
    }
    origin_ += GAIN * std::remainder(time(host_time) - WAKING_PHASE * period_, period_);
  }

private:
  static constexpr double WAKING_PHASE = 0.25;  // of a period, after the sampling instant
  static constexpr double GAIN = 0.002;

  double period_, origin_ = NAN;
};

}  // namespace dfim_example
