"""Logs of a doubly fed machine at its terminals. This shares no code with the package.

The machine saturates. Its converter has dead time, and its sensors have noise, offsets and unequal
gains. The encoder has 8192 counts and an offset. The circuit is far from the nameplate's guesses.
"""

import cmath
import math

import numpy as np
from scipy.integrate import solve_ivp

PLATE = {"voltage": 400.0, "current": 16.0, "frequency": 50.0, "pole_pairs": 2}
VOLTS, AMPS, OMEGA = 400 * math.sqrt(2 / 3), 16 * math.sqrt(2), 100 * math.pi
OHMS, HENRIES = VOLTS / AMPS, VOLTS / AMPS / OMEGA
R1, R2, LEAK1, LEAK2 = 0.03 * OHMS, 0.05 * OHMS, 0.065 * HENRIES, 0.075 * HENRIES
LM = 1.8 * HENRIES  # at the rated flux
L1, L2 = LM + LEAK1, LM + LEAK2
SIGMA = 1 - LM**2 / (L1 * L2)
COUNTS, OFFSET, U_DC = 8192, 2.1, 700.0  # the offset is in electrical rad
AXES = np.exp(2j * np.pi / 3 * np.arange(3))
STEPS = [(0, 0), (-0.5, 0), (-0.5, 0.3), (-0.8, 0.3), (-0.8, -0.2), (0.4, -0.2), (0.4, 0.2)]
STEPS += [(-0.3, 0), (-0.7, 0), (-0.7, 0.3)]  # active and reactive power in pu, for equal times


def nameplate(ratio=2.0):
    """Return the nameplate's values, with the open rotor's voltage as a test would measure it."""
    return PLATE | {"rotor_voltage": round(400 * LM / L1 / ratio, 1)}


def phases(prefix, vectors):
    return {
        prefix + p: (vectors * axis.conjugate()).real for p, axis in zip("abc", AXES, strict=True)
    }


def currents(psi1, psi2, saturation):
    parallel = 1 / LEAK1 + 1 / LEAK2
    drive = psi1 / LEAK1 + psi2 / LEAK2
    level = abs(drive / (parallel + 1 / LM)) * OMEGA / VOLTS
    mutual = drive / (parallel + (1 + saturation * level**6) / (1 + saturation) / LM)
    return (psi1 - mutual) / LEAK1, (psi2 - mutual) / LEAK2


def under_a_pi(
    duration=5.0, rate=5000, ratio=2.0, hertz=50.0, speeds=(0.85, 0.9), steps=STEPS, seed=0,
    inverter=False, saturation=0.1, last_hertz=None,
):  # fmt: skip
    """Return the columns of a log of a grid-oriented PI, and of the same run in true dq values.

    The duty ratios act over the period after the next begins. With `inverter`, a second converter
    gives the stator a voltage in proportion to its frequency, which may rise to `last_hertz`.
    """
    h, omega, count = 1 / rate, math.tau * hertz, round(duration * rate)
    rng = np.random.default_rng(seed)
    gains, offsets = 1 + rng.uniform(-0.01, 0.01, 6), rng.uniform(-0.005, 0.005, 6) * AMPS
    noise = offsets + rng.normal(0, AMPS / 600, (count, 6))
    axes, dead = [complex(axis) for axis in AXES], 1e-6 * rate * U_DC
    volts = VOLTS * hertz / 50

    def dead_time(i):
        return 2 / 3 * dead * sum(a * math.tanh((i / a).real / (0.02 * AMPS)) for a in axes)

    def slopes(psi1, psi2, u1, u2, speed):
        i1, i2 = currents(psi1, psi2, saturation)
        return u1 - R1 * i1, u2 - R2 * i2 + 1j * speed * psi2

    psi1 = volts / (1j * omega)
    psi2, theta, integral = psi1 * L2 / LM, 0.0, 0j
    bandwidth, rows = 0.15 * rate, []
    pending = (1j * omega * psi1 * cmath.exp(0.5j * omega * h), 1j * omega * (1 - speeds[0]) * psi2)
    phase = 0.0
    for k in range(count):
        omega = math.tau * (hertz + ((last_hertz or hertz) - hertz) * k / count)
        volts = VOLTS * omega / OMEGA
        speed = omega * (speeds[0] + (speeds[1] - speeds[0]) * k / count)
        grid, rotor = cmath.exp(1j * phase), cmath.exp(1j * theta)
        i1, i2 = currents(psi1, psi2, saturation)
        read = [(x / a).real for x in (i1, i2 / rotor) for a in axes] * gains + noise[k]
        seen = (
            2 / 3 * sum(a * x for a, x in zip(axes, read[3:].tolist(), strict=True)) * rotor / grid
        )

        p, q = steps[k * len(steps) // count]
        flux, slip = volts / (1j * omega), omega - speed
        error = (flux - L1 * complex(p, -q) * AMPS) / LM - seen
        integral += bandwidth * R2 * h * error
        u2 = (
            bandwidth * SIGMA * L2 * error
            + integral
            + 1j * slip * (SIGMA * L2 * seen + LM / L1 * flux)
        )
        command = (
            volts * grid * cmath.exp(1.5j * omega * h),
            u2 * grid / rotor * cmath.exp(1.5j * slip * h),
        )
        rows.append((*read, theta, speed, volts * grid, *command, i1 / grid, i2 / grid))

        u2 = pending[1] - ratio * dead_time(i2 / rotor)
        u1 = pending[0] - dead_time(i1)
        state, total1, total2 = (psi1, psi2), 0j, 0j
        for share, weight, ahead in ((0, 1, 0.5), (0.5, 2, 0.5), (0.5, 2, 1), (1, 1, 0)):  # RK4
            stator = u1 if inverter else volts * grid * cmath.exp(1j * omega * share * h)
            d1, d2 = slopes(*state, stator, u2 * rotor * cmath.exp(1j * speed * share * h), speed)
            total1, total2 = total1 + weight * d1, total2 + weight * d2
            state = psi1 + ahead * h * d1, psi2 + ahead * h * d2
        psi1, psi2 = psi1 + h / 6 * total1, psi2 + h / 6 * total2
        theta, phase, pending = theta + speed * h, phase + omega * h, command

    *read, theta, speed, u1, command1, command2, i1, i2 = np.array(rows).T
    time, theta = np.arange(count) * h, theta.real
    log = {"time": time}
    log |= {f"i_s{p}": x.real for p, x in zip("abc", read[:3], strict=True)}
    log |= {f"i_r{p}": ratio * x.real for p, x in zip("abc", read[3:], strict=True)}
    if inverter:
        log |= duties("d_s", command1)
    else:
        log |= {n: x + rng.normal(0, VOLTS / 600, count) for n, x in phases("u_s", u1).items()}
    log |= duties("d_r", command2 / ratio) | {"u_dc": np.full(count, U_DC)}
    log["angle"] = np.floor((theta - OFFSET) / 2 / math.tau * COUNTS) % COUNTS * math.tau / COUNTS
    to_frame = np.exp(-1j * omega * time)
    acted = np.roll(command2, 2) * np.exp(1j * (theta - (speed.real - omega) * h / 2)) * to_frame
    dq = {"time": time}
    for name, x in (("i1", i1), ("i2", i2), ("u1", u1 * to_frame), ("u2", acted)):
        dq |= {f"{name}d": x.real, f"{name}q": x.imag}
    return log, {name: x[2:] for name, x in (dq | {"omega_r": speed.real}).items()}


def duties(prefix, voltage):
    """Return duty ratios with the zero sequence of space-vector modulation."""
    three = phases(prefix, voltage)
    middle = (np.max([*three.values()], axis=0) + np.min([*three.values()], axis=0)) / 2
    return {name: 0.5 + (x - middle) / U_DC for name, x in three.items()}


def start_with_a_rheostat(ratio=2.0, duration=1.5, shorted_at=0.7, rheostat=4 * R2):
    """Return a solver's own steps of a start on the grid, as phases and in dq. Events repeat."""

    def slopes(t, y, volts, resistance):
        psi1, psi2, speed, _ = y
        i1, i2 = currents(psi1, psi2, 0.0)
        torque = (psi1.conjugate() * i1).imag / (VOLTS / OMEGA * AMPS) - 0.7 * (
            speed.real / OMEGA
        ) ** 2
        u1 = volts * cmath.exp(1j * OMEGA * t)
        return [u1 - R1 * i1, 1j * speed.real * psi2 - resistance * i2, torque * OMEGA / 0.9, speed]

    y, pieces = np.zeros(4, complex), []
    for span, volts, resistance in (
        ((0, 0.1), 0.0, R2 + rheostat),
        ((0.1, shorted_at), VOLTS, R2 + rheostat),
        ((shorted_at, duration), VOLTS, R2),
    ):
        run = solve_ivp(slopes, span, y, "RK23", args=(volts, resistance), rtol=2e-5, max_step=1e-3)
        y = run.y[:, -1]
        pieces.append(np.vstack([run.t, run.y, volts * np.exp(1j * OMEGA * run.t)]))
    time, psi1, psi2, speed, theta, u1 = np.hstack(pieces)
    time, (i1, i2) = time.real, currents(psi1, psi2, 0.0)
    log = {"time": time, **phases("i_s", i1), **phases("u_s", u1), "angle": theta.real / 2}
    log |= phases("i_r", ratio * i2 * np.exp(-1j * (theta.real + OFFSET)))
    dq = {"time": time}
    for name, x in (("i1", i1), ("i2", i2), ("u1", u1), ("u2", 0 * u1)):
        dq |= {
            f"{name}{a}": part(x * np.exp(-1j * OMEGA * time))
            for a, part in (("d", np.real), ("q", np.imag))
        }
    return log, dq | {"omega_r": speed.real}


def save(path, columns, number="%.7g"):
    table = np.column_stack([*columns.values()])
    formats = ["%.9f"] + [number] * (len(columns) - 1)
    np.savetxt(path, table, formats, ",", header=",".join(columns), comments="")
    return path
