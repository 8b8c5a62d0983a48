// mrarl_ros/DriveController: connects a `Runner` to ros2_control and to its topics.
#include <algorithm>
#include <limits>
#include <memory>
#include <thread>
#include <utility>

#include "controller_interface/chainable_controller_interface.hpp"
#include "controller_interface/version.h"
#include "pluginlib/class_list_macros.hpp"
#include "runner.hpp"
#include "std_msgs/msg/float64_multi_array.hpp"
#include "std_msgs/msg/u_int64_multi_array.hpp"
#include "std_srvs/srv/trigger.hpp"

#define HUMBLE (CONTROLLER_INTERFACE_VERSION_MAJOR < 4)
#if !HUMBLE
#include "hardware_interface/component_parser.hpp"
#endif

namespace mrarl_ros {

using namespace std::chrono_literals;
using controller_interface::CallbackReturn;
using controller_interface::InterfaceConfiguration;
using controller_interface::return_type;
using rclcpp_lifecycle::State;
using std_msgs::msg::Float64MultiArray;
using std_msgs::msg::UInt64MultiArray;
using std_srvs::srv::Trigger;

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr auto kPublishingPeriod = 20ms;
constexpr auto kLongestStop = 15s;

class DriveController : public controller_interface::ChainableControllerInterface, Interfaces {
 public:
  ~DriveController() override { release(); }

  CallbackReturn on_init() override {
    auto_declare<Names>("state_interfaces", {});
    auto_declare<Names>("command_interfaces", {});
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_configure(const State&) override {
    release();
    const auto node = get_node();
    try {
      read_interface_names();
      runner_ = std::make_shared<Runner>(states_, commands_, get_update_rate());
    } catch (const std::exception& error) {
      RCLCPP_ERROR(node->get_logger(), "%s", error.what());
      return CallbackReturn::FAILURE;
    }
    requests_ = node->create_subscription<UInt64MultiArray>(
        MRARL_REQUESTS_TOPIC, 64,
        [runner = runner_](const UInt64MultiArray& request) { runner->submit(request.data); });
    stop_ = node->create_service<Trigger>(
        "~/stop", [runner = runner_](Trigger::Request::SharedPtr, Trigger::Response::SharedPtr out) {
          out->success = runner->stop(kLongestStop);
          out->message = out->success ? "the pulses are blocked" : "the ramp-down has not ended";
        });
    publishing_ = true;
    publisher_ = std::thread(&DriveController::publish, this,
                             rclcpp::create_publisher<UInt64MultiArray>(*node, MRARL_SNAPSHOTS_TOPIC, 64),
                             rclcpp::create_publisher<Float64MultiArray>(*node, MRARL_SAMPLES_TOPIC, 500));
    return CallbackReturn::SUCCESS;
  }

  InterfaceConfiguration state_interface_configuration() const override { return claim(states_); }
  InterfaceConfiguration command_interface_configuration() const override { return claim(commands_); }

  CallbackReturn on_activate(const State&) override {
    std::fill(reference_interfaces_.begin(), reference_interfaces_.end(), kNaN);
    runner_->activate();
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_deactivate(const State&) override {
    if (runner_) runner_->deactivate(*this);
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_error(const State& state) override { return on_deactivate(state); }
  CallbackReturn on_shutdown(const State& state) override { return on_deactivate(state); }

  CallbackReturn on_cleanup(const State&) override {
    release();
    return CallbackReturn::SUCCESS;
  }

 protected:
  // Its successor is missing on Humble and in the earlier releases of Jazzy and Kilted.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
  std::vector<hardware_interface::CommandInterface> on_export_reference_interfaces() override {
    const Names& names = runner_->reference_names();
    reference_interfaces_.assign(names.size(), kNaN);
    std::vector<hardware_interface::CommandInterface> exported;
    for (std::size_t k = 0; k < names.size(); k++)
      exported.emplace_back(get_node()->get_name(), names[k], &reference_interfaces_[k]);
    return exported;
  }
#pragma GCC diagnostic pop

  return_type update_and_write_commands(const rclcpp::Time& time, const rclcpp::Duration&) override {
    runner_->update(*this, time.nanoseconds(),
                    is_in_chained_mode() ? reference_interfaces_.data() : nullptr);
    return return_type::OK;
  }

  // Setpoints that are not chained come as requests.
#if HUMBLE
  return_type update_reference_from_subscribers() override { return return_type::OK; }

  double read_state(std::size_t index) override { return state_interfaces_[index].get_value(); }

  bool write_command(std::size_t index, double value) override {
    if (index < command_interfaces_.size()) command_interfaces_[index].set_value(value);
    return true;
  }
#else
  return_type update_reference_from_subscribers(const rclcpp::Time&, const rclcpp::Duration&) override {
    return return_type::OK;
  }

  double read_state(std::size_t index) override {
    return state_interfaces_[index].get_optional().value_or(kNaN);
  }

  bool write_command(std::size_t index, double value) override {
    return index >= command_interfaces_.size() || command_interfaces_[index].set_value(value);
  }
#endif

 private:
  void read_interface_names() {
    states_ = get_node()->get_parameter("state_interfaces").as_string_array();
    commands_ = get_node()->get_parameter("command_interfaces").as_string_array();
#if !HUMBLE
    if (states_.empty() && commands_.empty())
      for (const auto& part : hardware_interface::parse_control_resources_from_urdf(get_robot_description()))
        for (const auto& gpio : part.gpios) {
          if (gpio.name != MRARL_GPIO) continue;
          for (const auto& one : gpio.state_interfaces)
            if (one.data_type == "double") states_.push_back(one.name);
          for (const auto& one : gpio.command_interfaces)
            if (Runner::is_commanded(one.name)) commands_.push_back(one.name);
        }
#endif
    if (states_.empty() || commands_.empty())
      throw std::invalid_argument("list the interfaces of the URDF's gpio `" MRARL_GPIO
                                  "` in state_interfaces and command_interfaces");
  }

  static InterfaceConfiguration claim(Names names) {
    for (auto& name : names) name = MRARL_GPIO "/" + name;
    return {controller_interface::interface_configuration_type::INDIVIDUAL, names};
  }

  // This has its own thread, so that neither `update` nor the manager's services wait for DDS.
  void publish(rclcpp::Publisher<UInt64MultiArray>::SharedPtr snapshots,
               rclcpp::Publisher<Float64MultiArray>::SharedPtr samples) {
    UInt64MultiArray snapshot;
    Float64MultiArray block;
    block.layout.dim.resize(2);
    auto &rows = block.layout.dim[0], &columns = block.layout.dim[1];
    rows.label = "samples";
    for (const auto& name : runner_->sample_columns()) columns.label += (columns.size++ ? " " : "") + name;
    columns.stride = columns.size;
    for (bool warned = false; publishing_; std::this_thread::sleep_for(kPublishingPeriod)) {
      try {
        runner_->poll();
        while (runner_->take_snapshot(snapshot.data)) snapshots->publish(snapshot);
        runner_->take_samples(block.data);
        rows.stride = static_cast<std::uint32_t>(block.data.size());
        rows.size = rows.stride / columns.size;
        if (rows.size) samples->publish(block);
      } catch (const std::exception& error) {  // it must not end the manager
        if (!std::exchange(warned, true))
          RCLCPP_WARN(rclcpp::get_logger("mrarl_ros"), "cannot publish: %s", error.what());
      }
    }
  }

  void release() {
    publishing_ = false;
    if (publisher_.joinable()) publisher_.join();
    requests_.reset();
    stop_.reset();
    runner_.reset();
  }

  Names states_, commands_;
  std::shared_ptr<Runner> runner_;
  rclcpp::Subscription<UInt64MultiArray>::SharedPtr requests_;
  rclcpp::Service<Trigger>::SharedPtr stop_;
  std::atomic<bool> publishing_{false};
  std::thread publisher_;
};

}  // namespace mrarl_ros

PLUGINLIB_EXPORT_CLASS(mrarl_ros::DriveController, controller_interface::ChainableControllerInterface)
