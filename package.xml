<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>mrarl_ros</name>
  <version>0.1.0</version>
  <description>Learn the optimal controller of a doubly fed induction motor while it runs</description>
  <maintainer email="maintainers@users.noreply.mrarlros.example">Mrarlros maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- The build imports the kernels, translates them to C and compiles them. -->
  <buildtool_depend>build-essential</buildtool_depend>
  <build_depend>python3-dev</build_depend>
  <depend>python3-numpy</depend>
  <depend>python3-yaml</depend>

  <!-- The ros2_control plugin. It is left out where these are missing. -->
  <buildtool_depend>cmake</buildtool_depend>
  <depend>controller_interface</depend>
  <depend>hardware_interface</depend>
  <depend>pluginlib</depend>
  <depend>rclcpp</depend>
  <depend>rclcpp_lifecycle</depend>
  <depend>std_msgs</depend>
  <depend>std_srvs</depend>

  <!-- The library. rosdep has no key for mcap, plotly or dask, which are optional. -->
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-rosbags-pip</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>

  <!-- The nodes -->
  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>control_msgs</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>lifecycle_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>

  <!-- The launch files -->
  <exec_depend>controller_manager</exec_depend>
  <exec_depend>gpio_controllers</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>robot_state_publisher</exec_depend>
  <exec_depend>ros2bag</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>ros2lifecycle</exec_depend>
  <exec_depend>ros2param</exec_depend>
  <exec_depend>rosbag2_storage_mcap</exec_depend>
  <exec_depend>xacro</exec_depend>

  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>python3-pytest-timeout</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
