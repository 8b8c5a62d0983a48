// All that carries current on a bench: the bridges, their DC link, the grid, the contactor and the
// machine. A bridge is modelled by its mean over a PWM period, so there is no switching ripple.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "phase_machine.hpp"

namespace dfim_example {

// SI units.
struct PowerParameters {
  double turns_ratio = 2.02;   // stator over rotor
  double grid_voltage = 400;   // line to line, rms. At 0, a second bridge feeds the stator.
  double grid_frequency = 50;
  double contactor_time = 0.03;  // from its coil to its contacts, either way
  double pwm_frequency = 5000;
  double dead_time = 2e-6;
  double ripple_current = 0.2;  // below this, the ripple takes a phase current through zero
  double dc_voltage = 650;      // of the supply, which feeds the link through a resistance
  double dc_resistance = 0.2, dc_capacitance = 2e-3;
};

using Duties = std::array<Phases, 2>;  // of the stator's and the rotor's bridge

class PowerStage {
public:
  PowerStage(const MachineParameters & machine, const PowerParameters & parameters)
  : p_(parameters), machine_(machine), dc_voltage_(p_.dc_voltage),
    steps_(static_cast<int>(std::ceil(1 / (p_.pwm_frequency * PhaseMachine::LONGEST_STEP) - 1e-9))),
    dt_(1 / (p_.pwm_frequency * steps_)),
    dc_decay_(std::exp(-dt_ / (p_.dc_resistance * p_.dc_capacitance))) {}

  const PhaseMachine & machine() const { return machine_; }
  bool on_grid() const { return p_.grid_voltage > 0; }
  bool contactor_closed() const { return closed_; }
  double dc_voltage() const { return dc_voltage_; }
  double peak_current() const { return std::sqrt(peak_squared_); }  // referred to the stator
  Vector current(Winding winding) const { return machine_.currents()[winding] * ratio(winding); }
  Vector grid_voltage() const { return grid_voltage(grid_angle_); }
  Vector stator_voltage() const {
    if (!on_grid()) {
      return machine_.voltages()[STATOR];
    }
    return closed_ ? grid_voltage() : machine_.induced_voltage();
  }

  // Run one PWM period with these duty ratios, or with the pulses blocked.
  void run_period(const std::optional<Duties> & duties, bool coil) {
    for (int step = 0; step < steps_; ++step) {
      move_contactor(coil);
      const double grid_step = TURN * p_.grid_frequency * dt_;
      Supplies supplies = {Supply::open(), bridge(ROTOR, duties)};
      if (!on_grid()) {
        supplies[STATOR] = bridge(STATOR, duties);
      } else if (closed_) {
        supplies[STATOR] = Supply::voltage(grid_voltage(grid_angle_ + grid_step / 2));
      }
      machine_.step(supplies, dt_);
      grid_angle_ += grid_step - (grid_angle_ > TURN ? TURN : 0);
      charge_link();
      for (const Vector current : machine_.currents()) {
        peak_squared_ = std::max(peak_squared_, std::norm(current));
      }
    }
  }

private:
  double ratio(Winding winding) const { return winding == ROTOR ? p_.turns_ratio : 1; }
  Vector grid_voltage(double angle) const {
    return std::polar(p_.grid_voltage * std::sqrt(2.0 / 3), angle);
  }

  Supply bridge(Winding winding, const std::optional<Duties> & duties) const {
    const double link = dc_voltage_ * ratio(winding);
    if (!duties) {
      return Supply::rectifier(link);
    }
    // During the dead time a diode conducts, and the leg's voltage opposes its current.
    const Phases currents = to_phases(current(winding));
    Phases legs;
    for (std::size_t k = 0; k < legs.size(); ++k) {
      const double direction = std::clamp(currents[k] / p_.ripple_current, -1.0, 1.0);
      const double duty = (*duties)[winding][k] - direction * p_.dead_time * p_.pwm_frequency;
      legs[k] = link * std::clamp(duty, 0.0, 1.0);
    }
    return Supply::voltage(to_vector(legs));
  }

  void move_contactor(bool coil) {
    travel_time_ = coil == closed_ ? 0 : travel_time_ + dt_;
    if (travel_time_ > p_.contactor_time) {
      closed_ = coil;
      travel_time_ = 0;
    }
  }

  void charge_link() {
    double power = 0;
    for (int winding = on_grid() ? ROTOR : STATOR; winding <= ROTOR; ++winding) {
      const Vector voltage = machine_.voltages()[winding], current = machine_.currents()[winding];
      power += 1.5 * (voltage * std::conj(current)).real();
    }
    const double settled = p_.dc_voltage - p_.dc_resistance * power / dc_voltage_;
    dc_voltage_ = std::max(settled + (dc_voltage_ - settled) * dc_decay_, LOWEST_DC_VOLTAGE);
  }

  static constexpr double LOWEST_DC_VOLTAGE = 1;  // V; the diodes keep it from reversing

  PowerParameters p_;
  PhaseMachine machine_;
  double dc_voltage_;
  int steps_;  // of the integration, in a PWM period
  double dt_, dc_decay_;
  double grid_angle_ = 1, travel_time_ = 0, peak_squared_ = 0;
  bool closed_ = false;
};

}  // namespace dfim_example
