# What the hardware launch runs when you give it no parameter file: the machine controller, on the
# nameplate of the paper's machine. It passes `mrarl verify`. For your own, copy my_machine.yaml.
/**/mrarl_controller:
  ros__parameters:
    identifier: machine
    sample_period: 0.002
    motor: {L1: 0.02645, L2: 0.0264, Lm: 0.0257, omega_0: 444.84951974831466, pole_pairs: 3,
            R1: 0.036, R2: 0.038, omega_r: 439.822971502571, rated_flux: 0.5}
    state_scale: 30.0
    noise_std: 0.05
    voltage_limit: 400.0
    current_limit: 90.0
