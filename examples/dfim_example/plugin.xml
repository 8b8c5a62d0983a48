<library path="dfim_example">
  <class name="dfim_example/SimulatedDrive" type="dfim_example::SimulatedDrive"
         base_class_type="hardware_interface::SystemInterface">
    <description>A simulated machine behind the dq interface.</description>
  </class>
  <class name="dfim_example/SimulatedPhaseDrive" type="dfim_example::SimulatedPhaseDrive"
         base_class_type="hardware_interface::SystemInterface">
    <description>A simulated bench behind the phase interface, with contactor and encoder.</description>
  </class>
</library>
