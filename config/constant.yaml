# The paper's motor, with nothing drifting, learned from the centre of the wide set.
/**/mrarl_controller:
  ros__parameters:
    autostart: true
    timeout: 0.0  # a stall is harmless in lockstep; mode:=realtime turns the watchdog back on

/**/dfim_plant:
  ros__parameters:
    duration: 5.0
