# `python -m mrarl_ros.plugin` builds this, after it has added the translated kernels.
cmake_minimum_required(VERSION 3.16)
project(mrarl_drive_controller C CXX)

find_package(controller_interface REQUIRED)
find_package(hardware_interface REQUIRED)
find_package(pluginlib REQUIRED)
find_package(rclcpp REQUIRED)
find_package(rclcpp_lifecycle REQUIRED)
find_package(std_msgs REQUIRED)
find_package(std_srvs REQUIRED)

add_library(${PROJECT_NAME} SHARED drive_controller.cpp runner.cpp program.c kernels.c runtime.c)
target_compile_features(${PROJECT_NAME} PRIVATE cxx_std_17)
set_target_properties(${PROJECT_NAME} PROPERTIES C_VISIBILITY_PRESET hidden)
# The kernels are always optimised, and are compiled as for Python. Never add -ffast-math.
set_source_files_properties(program.c kernels.c runtime.c PROPERTIES COMPILE_OPTIONS "${KERNEL_FLAGS}")
set_property(SOURCE kernels.c APPEND PROPERTY COMPILE_OPTIONS -fno-tree-slp-vectorize)
set_property(SOURCE runtime.c PROPERTY COMPILE_DEFINITIONS MR_EXTENSION)  # AVX2, where it exists
target_compile_options(${PROJECT_NAME} PRIVATE -O2 -Wall -Wextra)
target_link_libraries(${PROJECT_NAME} PRIVATE
  controller_interface::controller_interface hardware_interface::hardware_interface
  pluginlib::pluginlib rclcpp::rclcpp rclcpp_lifecycle::rclcpp_lifecycle
  ${std_msgs_TARGETS} ${std_srvs_TARGETS} m)
