// A hardware component that keeps the dq contract of docs/hardware.md, on a simulated machine.
//
// To make it yours, replace `machine_` by your fieldbus: read() fetches the measurements, and
// write() sends the voltages or blocks the pulses. It offers the interfaces that the URDF names.

#include <algorithm>
#include <cmath>
#include <optional>
#include <random>
#include <stdexcept>
#include <string>

#include "gpio_component.hpp"
#include "machine.hpp"
#include "pluginlib/class_list_macros.hpp"
#include "rclcpp/logging.hpp"
#include "watchdog.hpp"

namespace dfim_example {

class SimulatedDrive : public GpioComponent {
public:
  CallbackReturn on_activate(const rclcpp_lifecycle::State &) override {
    clear_commands();
    active_ = true;
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_deactivate(const rclcpp_lifecycle::State &) override {
    active_ = false;
    voltages_.reset();
    return CallbackReturn::SUCCESS;
  }

  return_type read(const rclcpp::Time &, const rclcpp::Duration & period) override {
    const double seconds = period.seconds();
    if (seconds <= 0) {
      return return_type::OK;
    }
    // The machine does not wait for the manager, and neither does the watchdog.
    const double fed = watchdog_ ? std::clamp(watchdog_->deadline() - now_, 0.0, seconds) : seconds;
    const Windings before = machine_->run(voltages_, fed);
    if (fed < seconds && voltages_) {
      RCLCPP_WARN(logger_, "no fresh command for %g s: the pulses are blocked", timeout_);
      voltages_.reset();
      restart_inhibited_ = true;
    }
    const Windings after = machine_->run(voltages_, seconds - fed);
    now_ += seconds;

    const Windings currents = machine_->currents();
    currents_ = {currents[STATOR] + noise(), currents[ROTOR] + noise()};
    applied_ = plus({}, plus(before, after, 1), 1 / seconds);
    sent_heartbeat_ = watchdog_ ? watchdog_->beat(now_) : NAN;
    torque_ = machine_->torque();
    peak_current_ = machine_->peak_current();
    return return_type::OK;
  }

  // The manager hands over the last command again and again. Only its heartbeat tells its age.
  return_type write(const rclcpp::Time &, const rclcpp::Duration &) override {
    const Count count = watchdog_ ? watchdog_->admit(heartbeat_, now_) : Count::NEW;
    if (!active_ || count == Count::FOREIGN) {
      return return_type::OK;
    }
    const Windings asked = {machine_->on_grid() ? 0 : commanded_[STATOR], commanded_[ROTOR]};
    const bool finite = std::isfinite(std::abs(asked[STATOR]) + std::abs(asked[ROTOR]));
    if (!finite || enable_ != 1) {
      restart_inhibited_ = count == Count::REPEATED && (restart_inhibited_ || voltages_);
      voltages_.reset();
    } else if (count == Count::NEW && (!restart_inhibited_ || near_terminals(asked))) {
      restart_inhibited_ = false;
      voltages_ = asked;
    }
    return return_type::OK;
  }

private:
  void set_up() override {
    Parameters & p = parameters_;
    read_parameters({
      {"L1", {&p.L1, POSITIVE}},
      {"L2", {&p.L2, POSITIVE}},
      {"Lm", {&p.Lm, NOT_NEGATIVE}},
      {"R1", {&p.R1, NOT_NEGATIVE}},
      {"R2", {&p.R2, NOT_NEGATIVE}},
      {"omega_0", {&p.omega_0, ANY}},
      {"omega_r", {&p.omega_r, ANY}},
      {"pole_pairs", {&p.pole_pairs, NOT_NEGATIVE}},
      {"voltage_limit", {&p.voltage_limit, POSITIVE}},
      {"grid_voltage", {&p.grid_voltage, NOT_NEGATIVE}},
      {"noise_std", {&noise_std_, NOT_NEGATIVE}},
      {"watchdog", {&timeout_, NOT_NEGATIVE}},
    });
    if (p.Lm * p.Lm >= p.L1 * p.L2) {
      throw std::invalid_argument("Lm^2 must be below L1 L2");
    }
    machine_.emplace(p);
    if (has(gpio().command_interfaces, "heartbeat")) {
      watchdog_.emplace(timeout_);
    }

    states_ = {
      {"omega_r", &p.omega_r}, {"heartbeat", &sent_heartbeat_},
      {"torque", &torque_}, {"peak_current", &peak_current_}};
    commands_ = {{"enable", &enable_}, {"heartbeat", &heartbeat_}};
    name_axes(states_, "i", currents_);
    name_axes(states_, "u", applied_);
    name_axes(commands_, "u", commanded_);
  }

  // The standard guarantees that a complex number is an array of its two parts.
  static void name_axes(Variables & variables, const std::string & prefix, Windings & windings) {
    for (const Winding winding : {STATOR, ROTOR}) {
      double * parts = reinterpret_cast<double *>(&windings[winding]);
      variables[prefix + "12"[winding] + 'u'] = &parts[0];
      variables[prefix + "12"[winding] + 'v'] = &parts[1];
    }
  }

  // The voltage for a magnetised machine would be a surge on one that the diodes have emptied. The
  // mean over the last cycle is no guide: it hardly shows a block that began late in that cycle.
  bool near_terminals(const Windings & asked) const {
    const Windings terminals = machine_->terminal_voltages();
    const double stator = std::abs(asked[STATOR] - terminals[STATOR]);
    const double rotor = std::abs(asked[ROTOR] - terminals[ROTOR]);
    return std::max(machine_->on_grid() ? 0 : stator, rotor) < 0.05 * parameters_.voltage_limit;
  }

  Vector noise() { return noise_std_ * Vector(normal_(random_), normal_(random_)); }

  static constexpr Windings UNKNOWN = {Vector(NAN, NAN), Vector(NAN, NAN)};
  Windings currents_ = UNKNOWN, applied_ = UNKNOWN, commanded_ = UNKNOWN;
  double sent_heartbeat_ = NAN, heartbeat_ = NAN;
  double enable_ = 1;                         // where the URDF has no `enable`, it stays 1
  double torque_ = NAN, peak_current_ = NAN;  // no part of the contract: the simulation's truth

  Parameters parameters_;
  double noise_std_ = 0;   // A, of each current sensor
  double timeout_ = 0.2;   // s, of the watchdog

  std::optional<Machine> machine_;
  std::optional<Watchdog> watchdog_;  // none where the URDF has no heartbeat
  std::optional<Windings> voltages_;  // none while the pulses are blocked
  bool restart_inhibited_ = false;    // the controller may not know yet that they are
  bool active_ = false;
  double now_ = 0;  // s, by the drive's own clock

  std::mt19937 random_;
  std::normal_distribution<double> normal_;
};

}  // namespace dfim_example

PLUGINLIB_EXPORT_CLASS(dfim_example::SimulatedDrive, hardware_interface::SystemInterface)
