<?xml version="1.0"?>
<robot name="dfim" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="hardware_plugin" default="mock_components/GenericSystem"/>

  <link name="stator"/>

  <!-- One axis of one winding, in the frame that turns at omega_0. -->
  <xacro:macro name="winding_axis" params="axis">
    <command_interface name="u${axis}"/>
    <state_interface name="i${axis}">
      <param name="initial_value">0.0</param>
    </state_interface>
    <!-- The voltage that acted over the interval just ended. -->
    <state_interface name="u${axis}">
      <param name="initial_value">0.0</param>
    </state_interface>
  </xacro:macro>

  <ros2_control name="dfim_drive" type="system">
    <hardware>
      <plugin>$(arg hardware_plugin)</plugin>
    </hardware>
    <gpio name="dfim">
      <xacro:winding_axis axis="1u"/>
      <xacro:winding_axis axis="1v"/>
      <xacro:winding_axis axis="2u"/>
      <xacro:winding_axis axis="2v"/>
    </gpio>
  </ros2_control>
</robot>
