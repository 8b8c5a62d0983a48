<?xml version="1.0"?>
<!-- A phase drive with its stator on the grid, as docs/hardware.md describes it. Copy this file,
     name your plugin, delete the interfaces that your drive lacks, and pass it as urdf:=. -->
<robot name="dfim" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="hardware_plugin" default="dfim_example/SimulatedPhaseDrive"/>

  <link name="stator"/>

  <ros2_control name="dfim_drive" type="system">
    <hardware>
      <plugin>$(arg hardware_plugin)</plugin>
      <!-- The example's bench, in SI units. The controller knows only config/nameplate.yaml. -->
      <param name="L1">0.102</param>
      <param name="L2">0.1026</param>
      <param name="Lm">0.098</param>
      <param name="R1">0.62</param>
      <param name="R2">0.72</param>
      <param name="pole_pairs">2</param>
      <param name="turns_ratio">2.02</param>
      <param name="grid_voltage">400</param>
      <param name="grid_frequency">50</param>
      <param name="dc_voltage">650</param>
      <!-- A load machine holds this speed, in mechanical rad/s. An inertia frees the shaft. -->
      <param name="speed">140</param>
      <param name="inertia">0</param>
    </hardware>
    <gpio name="dfim">
      <!-- The rotor bridge's duty ratios, from 0 to 1 -->
      <command_interface name="d_ra"/>
      <command_interface name="d_rb"/>
      <command_interface name="d_rc"/>
      <!-- Anything but 1 blocks the pulses -->
      <command_interface name="enable"/>
      <!-- Anything but 1 opens the stator's contactor -->
      <command_interface name="breaker"/>
      <!-- The count of the measurement that this command answers -->
      <command_interface name="heartbeat"/>

      <!-- Currents in A, positive into the machine. Phase c is optional. -->
      <state_interface name="i_sa"/>
      <state_interface name="i_sb"/>
      <state_interface name="i_sc"/>
      <state_interface name="i_ra"/>
      <state_interface name="i_rb"/>
      <state_interface name="i_rc"/>
      <!-- Phase voltages in V, on the stator's and on the grid's side of the contactor -->
      <state_interface name="u_sa"/>
      <state_interface name="u_sb"/>
      <state_interface name="u_sc"/>
      <state_interface name="u_ga"/>
      <state_interface name="u_gb"/>
      <state_interface name="u_gc"/>
      <!-- The encoder in mechanical rad, with any offset, and the DC link in V -->
      <state_interface name="angle"/>
      <state_interface name="u_dc"/>

      <!-- Optional: the drive's count of PWM periods, and its clock in s -->
      <state_interface name="heartbeat"/>
      <state_interface name="time"/>
      <!-- Optional: the contactor's auxiliary contact -->
      <state_interface name="breaker_closed"/>
      <!-- Optional: not 0 when the drive itself has blocked the pulses -->
      <state_interface name="fault"/>

      <!-- Only the example has these: the simulation's true values. They are recorded too. -->
      <state_interface name="torque"/>
      <state_interface name="speed"/>
      <state_interface name="reactive_power"/>
      <state_interface name="peak_current"/>
      <state_interface name="switching"/>
      <state_interface name="watchdog_blocks"/>
    </gpio>
  </ros2_control>
</robot>
