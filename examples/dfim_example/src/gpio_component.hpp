// What both simulated drives need of ros2_control, from Humble to Rolling: numbers from the URDF's
// <param> tags, and those interfaces of one <gpio> that the URDF names.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>
#include <stdexcept>
#include <string>
#include <vector>

#include "hardware_interface/lexical_casts.hpp"
#include "hardware_interface/system_interface.hpp"
#include "rclcpp/logging.hpp"

namespace dfim_example {

using hardware_interface::CallbackReturn;
using hardware_interface::return_type;

#if __has_include("hardware_interface/types/hardware_component_interface_params.hpp")
using InitArgument = hardware_interface::HardwareComponentInterfaceParams;
#else
using InitArgument = hardware_interface::HardwareInfo;  // Humble
#endif

class GpioComponent : public hardware_interface::SystemInterface {
public:
  CallbackReturn on_init(const InitArgument & argument) override {
    if (SystemInterface::on_init(argument) != CallbackReturn::SUCCESS) {
      return CallbackReturn::ERROR;
    }
    try {
      if (info_.gpios.size() != 1) {
        throw std::invalid_argument("the URDF must give this component one <gpio>");
      }
      set_up();
      refuse_unknown("state", gpio().state_interfaces, states_);
      refuse_unknown("command", gpio().command_interfaces, commands_);
    } catch (const std::exception & error) {
      RCLCPP_FATAL(logger_, "%s", error.what());
      return CallbackReturn::ERROR;
    }
    return CallbackReturn::SUCCESS;
  }

  std::vector<hardware_interface::StateInterface> export_state_interfaces() override {
    std::vector<hardware_interface::StateInterface> offered;
    for (const auto & interface : gpio().state_interfaces) {
      offered.emplace_back(gpio().name, interface.name, states_.at(interface.name));
    }
    return offered;
  }

  std::vector<hardware_interface::CommandInterface> export_command_interfaces() override {
    std::vector<hardware_interface::CommandInterface> offered;
    for (const auto & interface : gpio().command_interfaces) {
      offered.emplace_back(gpio().name, interface.name, commands_.at(interface.name));
    }
    return offered;
  }

protected:
  using Variables = std::map<std::string, double *>;
  using Interfaces = std::vector<hardware_interface::InterfaceInfo>;
  enum Range { ANY, NOT_NEGATIVE, POSITIVE };
  struct Parameter {
    double * value;
    Range range;
  };

  // Read the parameters, and fill `states_` and `commands_`. Throw if the URDF is wrong.
  virtual void set_up() = 0;

  const hardware_interface::ComponentInfo & gpio() const { return info_.gpios[0]; }

  static bool has(const Interfaces & interfaces, const std::string & name) {
    return std::any_of(
      interfaces.begin(), interfaces.end(), [&](const auto & one) { return one.name == name; });
  }

  void read_parameters(const std::map<std::string, Parameter> & known) const {
    for (const auto & [name, text] : info_.hardware_parameters) {
      if (!known.count(name)) {
        throw std::invalid_argument("unknown parameter " + name);
      }
      const auto [value, range] = known.at(name);
      try {
        *value = hardware_interface::stod(text);
      } catch (const std::exception &) {
        *value = NAN;
      }
      const bool in_range = range == ANY || *value > 0 || (range == NOT_NEGATIVE && *value == 0);
      if (!std::isfinite(*value) || !in_range) {
        throw std::invalid_argument("the parameter " + name + " cannot be " + text);
      }
    }
  }

  // What was commanded before an activation is void.
  void clear_commands() {
    for (const auto & interface : gpio().command_interfaces) {
      *commands_.at(interface.name) = NAN;
    }
  }

  Variables states_, commands_;  // all that the component can offer
  rclcpp::Logger logger_ = rclcpp::get_logger("dfim_example");

private:
  static void refuse_unknown(
    const std::string & kind, const Interfaces & named, const Variables & known) {
    for (const auto & interface : named) {
      if (!known.count(interface.name)) {
        throw std::invalid_argument("unknown " + kind + " interface " + interface.name);
      }
    }
  }
};

}  // namespace dfim_example
