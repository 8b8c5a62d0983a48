cmake_minimum_required(VERSION 3.16)
project(dfim_example CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)  # the motor is integrated inside the manager's cycle
endif()

find_package(ament_cmake REQUIRED)
find_package(hardware_interface REQUIRED)
find_package(pluginlib REQUIRED)
find_package(rclcpp REQUIRED)
find_package(rclcpp_lifecycle REQUIRED)

add_library(dfim_example SHARED src/simulated_drive.cpp src/simulated_phase_drive.cpp)
target_compile_features(dfim_example PRIVATE cxx_std_17)
# The calls that all distributions from Humble to Rolling have in common are deprecated from Jazzy on.
target_compile_options(dfim_example PRIVATE -Wall -Wextra -Wno-deprecated-declarations)
target_link_libraries(dfim_example PRIVATE
  hardware_interface::hardware_interface
  pluginlib::pluginlib
  rclcpp::rclcpp
  rclcpp_lifecycle::rclcpp_lifecycle
)

pluginlib_export_plugin_description_file(hardware_interface plugin.xml)
install(TARGETS dfim_example LIBRARY DESTINATION lib)

ament_package()
