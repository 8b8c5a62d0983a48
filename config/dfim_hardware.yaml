# What the hardware launch lays under your params_file: the paper's controller and machine.
# It is not meant to run by itself: with no params_file, dfim_default.yaml is laid over it.
/**/mrarl_controller:
  ros__parameters:
    autoconfigure: true
    autostart: false  # nothing moves until you activate the node
    sample_period: 0.002  # the launch file runs controller_manager at this rate
    delay_steps: 1
    motor: {L1: 0.02645, L2: 0.0264, Lm: 0.0257, omega_0: 444.84951974831466, pole_pairs: 3,
            R1: 0.2, R2: 0.2, omega_r: 439.822971502571}
    bounds: {R1: 0.18, R2: 0.18, omega_r: 94.24777960769379}
    state_scale: 30.0
    noise_std: 0.0
    voltage_limit: 400.0
    current_limit: 200.0
    timeout: 0.1
    soft_start: 1.0
