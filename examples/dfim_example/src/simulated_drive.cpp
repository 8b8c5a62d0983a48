// A hardware component that keeps the whole contract of docs/hardware.md, on a simulated machine.
//
// To make it yours, replace `machine_` by your fieldbus: read() fetches the measurements, and
// write() sends the voltages or blocks the pulses. It offers the interfaces that the URDF names.

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <optional>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "hardware_interface/lexical_casts.hpp"
#include "hardware_interface/system_interface.hpp"
#include "machine.hpp"
#include "pluginlib/class_list_macros.hpp"
#include "rclcpp/logging.hpp"
#include "watchdog.hpp"

namespace dfim_example {

using hardware_interface::CallbackReturn;
using hardware_interface::return_type;

class SimulatedDrive : public hardware_interface::SystemInterface {
public:
  CallbackReturn on_init(const hardware_interface::HardwareInfo & info) override {
    if (SystemInterface::on_init(info) != CallbackReturn::SUCCESS) {
      return CallbackReturn::ERROR;
    }
    try {
      read_parameters();
      read_interfaces();
    } catch (const std::exception & error) {
      RCLCPP_FATAL(logger_, "%s", error.what());
      return CallbackReturn::ERROR;
    }
    return CallbackReturn::SUCCESS;
  }

  std::vector<hardware_interface::StateInterface> export_state_interfaces() override {
    std::vector<hardware_interface::StateInterface> offered;
    for (const auto & interface : info_.gpios[0].state_interfaces) {
      offered.emplace_back(info_.gpios[0].name, interface.name, &states_.at(interface.name));
    }
    return offered;
  }

  std::vector<hardware_interface::CommandInterface> export_command_interfaces() override {
    std::vector<hardware_interface::CommandInterface> offered;
    for (const auto & interface : info_.gpios[0].command_interfaces) {
      offered.emplace_back(info_.gpios[0].name, interface.name, &commands_.at(interface.name));
    }
    return offered;
  }

  CallbackReturn on_activate(const rclcpp_lifecycle::State &) override {
    for (const auto & interface : info_.gpios[0].command_interfaces) {
      commands_.at(interface.name) = NONE;  // what was commanded before is void
    }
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
    report("i1u", "i1v", currents[STATOR] + noise());
    report("i2u", "i2v", currents[ROTOR] + noise());
    report("u1u", "u1v", (before[STATOR] + after[STATOR]) / seconds);
    report("u2u", "u2v", (before[ROTOR] + after[ROTOR]) / seconds);
    states_.at("omega_r") = parameters_.omega_r;
    states_.at("heartbeat") = watchdog_ ? watchdog_->beat(now_) : NONE;
    states_.at("torque") = machine_->torque();
    states_.at("peak_current") = machine_->peak_current();
    return return_type::OK;
  }

  // The manager hands over the last command again and again. Only its heartbeat tells its age.
  return_type write(const rclcpp::Time &, const rclcpp::Duration &) override {
    const Count count = watchdog_ ? watchdog_->admit(commands_.at("heartbeat"), now_) : Count::NEW;
    if (!active_ || count == Count::FOREIGN) {
      return return_type::OK;
    }
    const Windings asked = {machine_->on_grid() ? 0 : command("u1u", "u1v"), command("u2u", "u2v")};
    const bool finite = std::isfinite(std::abs(asked[STATOR]) + std::abs(asked[ROTOR]));
    if (!finite || commands_.at("enable") != 1) {
      restart_inhibited_ = count == Count::REPEATED && (restart_inhibited_ || voltages_);
      voltages_.reset();
    } else if (count == Count::NEW && (!restart_inhibited_ || near_terminals(asked))) {
      restart_inhibited_ = false;
      voltages_ = asked;
    }
    return return_type::OK;
  }

private:
  static constexpr double NONE = std::numeric_limits<double>::quiet_NaN();

  void read_parameters() {
    Parameters & p = parameters_;
    const std::map<std::string, double *> known = {
      {"L1", &p.L1}, {"L2", &p.L2}, {"Lm", &p.Lm}, {"R1", &p.R1}, {"R2", &p.R2},
      {"omega_0", &p.omega_0}, {"omega_r", &p.omega_r}, {"pole_pairs", &p.pole_pairs},
      {"voltage_limit", &p.voltage_limit}, {"grid_voltage", &p.grid_voltage},
      {"noise_std", &noise_std_}, {"watchdog", &timeout_}};
    for (const auto & [name, text] : info_.hardware_parameters) {
      if (!known.count(name)) {
        throw std::invalid_argument("unknown parameter " + name);
      }
      double & value = *known.at(name);
      try {
        value = hardware_interface::stod(text);
      } catch (const std::exception &) {
        value = NONE;
      }
      if (!std::isfinite(value) || (value < 0 && name.rfind("omega", 0) != 0)) {
        throw std::invalid_argument("the parameter " + name + " cannot be " + text);
      }
    }
    if (p.Lm * p.Lm >= p.L1 * p.L2 || p.voltage_limit == 0) {
      throw std::invalid_argument("Lm^2 must be below L1 L2, and voltage_limit above 0");
    }
    machine_.emplace(p);
  }

  void read_interfaces() {
    if (info_.gpios.size() != 1) {
      throw std::invalid_argument("the URDF must give this component one <gpio>");
    }
    for (const auto & interface : info_.gpios[0].state_interfaces) {
      if (!states_.count(interface.name)) {
        throw std::invalid_argument("unknown state interface " + interface.name);
      }
    }
    for (const auto & interface : info_.gpios[0].command_interfaces) {
      if (!commands_.count(interface.name)) {
        throw std::invalid_argument("unknown command interface " + interface.name);
      }
      if (interface.name == "heartbeat") {
        watchdog_.emplace(timeout_);
      }
    }
  }

  Vector command(const char * u, const char * v) const { return {commands_.at(u), commands_.at(v)}; }

  // The voltage for a magnetised machine would be a surge on one that the diodes have emptied. The
  // mean over the last cycle is no guide: it hardly shows a block that began late in that cycle.
  bool near_terminals(const Windings & asked) const {
    const Windings terminals = machine_->terminal_voltages();
    const double stator = std::abs(asked[STATOR] - terminals[STATOR]);
    const double rotor = std::abs(asked[ROTOR] - terminals[ROTOR]);
    return std::max(machine_->on_grid() ? 0 : stator, rotor) < 0.05 * parameters_.voltage_limit;
  }

  void report(const char * u, const char * v, Vector value) {
    states_.at(u) = value.real();
    states_.at(v) = value.imag();
  }

  Vector noise() { return noise_std_ * Vector(normal_(random_), normal_(random_)); }

  // `torque` and `peak_current` are no part of the contract. They are the simulation's truth.
  std::map<std::string, double> states_ = {
    {"i1u", NONE}, {"i1v", NONE}, {"i2u", NONE}, {"i2v", NONE},
    {"u1u", NONE}, {"u1v", NONE}, {"u2u", NONE}, {"u2v", NONE},
    {"omega_r", NONE}, {"heartbeat", NONE}, {"torque", NONE}, {"peak_current", NONE}};
  // Where the URDF has no `enable`, it stays 1.
  std::map<std::string, double> commands_ = {
    {"u1u", NONE}, {"u1v", NONE}, {"u2u", NONE}, {"u2v", NONE}, {"enable", 1}, {"heartbeat", NONE}};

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
  rclcpp::Logger logger_ = rclcpp::get_logger("dfim_example");
};

}  // namespace dfim_example

PLUGINLIB_EXPORT_CLASS(dfim_example::SimulatedDrive, hardware_interface::SystemInterface)
