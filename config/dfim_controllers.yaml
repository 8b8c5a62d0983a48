# ros2_control's side. The launch sets the rate from sample_period, and the interfaces from the URDF.
# For a manager that you start yourself, copy this, and spawn one of the two controllers.
/**/controller_manager:
  ros__parameters:
    update_rate: 500  # Hz; it must be 1/sample_period

    # The plugin. It takes the interfaces of the URDF's gpio `dfim`. On Humble, list them in its
    # parameters state_interfaces and command_interfaces.
    mrarl_drive.type: mrarl_ros/DriveController

    # For the Python node: this carries the drive's signals to and from topics.
    # The manager refuses a controller that has its gpio's name, so the topics are renamed instead.
    # On Humble, give these arguments to the manager itself.
    dfim_gpio.type: gpio_controllers/GpioCommandController
    dfim_gpio.node_options_args:
      [-r, "dfim_gpio/gpio_states:=dfim/gpio_states", -r, "dfim_gpio/commands:=dfim/commands"]

/**/dfim_gpio:
  ros__parameters:
    gpios: [dfim]
    command_interfaces.dfim.interfaces: [u1u, u1v, u2u, u2v]
    state_interfaces.dfim.interfaces: [i1u, i1v, i2u, i2v, u1u, u1v, u2u, u2v]
