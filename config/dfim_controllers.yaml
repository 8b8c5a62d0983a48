# ros2_control's side: a GpioCommandController that carries the drive's signals to and from topics.
/**/controller_manager:
  ros__parameters:
    update_rate: 500  # Hz; the launch file sets it to 1 / sample_period
    dfim:
      type: gpio_controllers/GpioCommandController

/**/dfim:
  ros__parameters:
    gpios: [dfim]
    command_interfaces:
      dfim:
        interfaces: [u1u, u1v, u2u, u2v]
    state_interfaces:  # Humble publishes only those that are listed
      dfim:
        interfaces: [i1u, i1v, i2u, i2v, u1u, u1v, u2u, u2v]
