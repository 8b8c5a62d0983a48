<library path="mrarl_drive_controller">
  <class name="mrarl_ros/DriveController" type="mrarl_ros::DriveController"
         base_class_type="controller_interface::ChainableControllerInterface">
    <description>Controls a doubly fed induction machine at the PWM rate, and learns it.</description>
  </class>
</library>
