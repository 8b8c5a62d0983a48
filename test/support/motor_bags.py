"""Bags of a machine's measurements, encoded and written by other software than ours."""

import numpy as np

from mrarl_ros.io.bags.types import typestore
from support.foreign_bags import FORMS, write_bag
from support.truth import CURRENTS, VOLTAGES

TYPE = "control_msgs/msg/DynamicInterfaceGroupValues"
START = 1_800_000_000 * 10**9


def states(rows, stamps=None, topic="/bench/dfim/gpio_states"):
    """Yield a message for each row of currents, voltages and speed, by default at 1 kHz."""
    types, names = typestore().types, [*CURRENTS, *VOLTAGES, "omega_r"][: rows.shape[1]]
    for stamp, row in zip(
        np.arange(len(rows)) * 10**6 if stamps is None else stamps, rows, strict=True
    ):
        time = types["builtin_interfaces/msg/Time"](*divmod(START + int(stamp), 10**9))
        values = types["control_msgs/msg/InterfaceValue"](names[::-1], row[::-1].copy())
        message = types[TYPE](types["std_msgs/msg/Header"](time, ""), ["dfim"], [values])
        yield topic, TYPE, START + int(stamp), bytes(typestore().serialize_cdr(message, TYPE))


def motor_bag(folder, rows, stamps=None, form=FORMS[0]):
    return write_bag(form, folder, list(states(rows, stamps)))
