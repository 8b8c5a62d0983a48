"""A log's columns in the layouts of other programs. Their usual libraries write the files."""

import numpy as np
import pytest
import scipy.io


def unit(name):
    return {"t": "s", "i": "A", "u": "V", "a": "rad"}.get(name[0], "")


def table(columns):
    return np.column_stack([*columns.values()])


def signals(columns):
    return {name: values for name, values in columns.items() if name != "time"}


def by_number(columns, prefix="", first=1):
    """Return the `--column` options for channels that have only numbers."""
    return [f"{name}={prefix}{k}" for k, name in enumerate(signals(columns), start=first)]


def struct_array(entries):
    array = np.zeros((1, len(entries)), [(key, object) for key in entries[0]])
    array[0] = [tuple(entry.values()) for entry in entries]
    return array


def simulink(columns):
    """A structure with time, whose signals of three phases are matrices."""
    groups = {}
    for name, values in signals(columns).items():
        groups.setdefault(name[:3] if name[2] in "sr" else name, []).append(values)
    entries = [{"values": np.transpose(v), "label": name} for name, v in groups.items()]
    return {"out": {"time": columns["time"][:, None], "signals": struct_array(entries)}}


def controldesk(columns):
    entries = [
        {"Name": "Out1", "Path": f"Model Root/Bench/{name}", "Unit": unit(name), "Data": values}
        for name, values in signals(columns).items()
    ]
    return {"rec1": {"X": {"Name": "", "Data": columns["time"]}, "Y": struct_array(entries)}}


MAT_LAYOUTS = {  # each gives the variables, and the options that they need
    "vectors": lambda c: ({**c, "note": "rig 3", "Ts": 2e-4}, []),
    "struct": lambda c: ({"run": dict(c)}, []),
    "matrix": lambda c: ({"data": table(c)}, ["time=1", *by_number(c, first=2)]),
    "Simulink": lambda c: (simulink(c), []),
    "ControlDesk": lambda c: (controldesk(c), []),
}


def mat5(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)
    return path


def mat73(path, variables):
    pytest.importorskip("hdf5storage").savemat(str(path), variables, store_python_metadata=False)
    return path


def modelica(path, columns):
    """A transposed result of version 4. The last signal is an alias with the opposite sign."""

    def letters(texts):
        return np.array([text.ljust(20) for text in texts])

    names = ["Time", "aims.p", *(f"aims.{name}" for name in signals(columns))]
    places = [[0, 1], [1, 2], *([2, k] for k in range(2, len(columns))), [2, -len(columns)]]
    data = table(columns) * np.r_[np.ones(len(columns) - 1), -1]
    variables = {
        "Aclass": letters(["Atrajectory", "1.1", "", "binTrans"]),
        "name": np.array(["".join(row) for row in zip(*letters(names), strict=True)]),
        "dataInfo": np.array([[*place, 0, -1] for place in places], np.int32).T,
        "data_1": np.array([[0.0, 1.0], [2.0, 2.0]]),
        "data_2": data.T,
    }
    scipy.io.savemat(path, variables, format="4")
    return path


def tdms(path, columns, segment=10_000):
    nptdms = pytest.importorskip("nptdms")
    times = columns["time"]
    timing = {"wf_start_offset": times[0], "wf_increment": times[1] - times[0]}
    with nptdms.TdmsWriter(path) as writer:
        for start in range(0, len(times), segment):
            writer.write_segment(
                nptdms.ChannelObject(
                    "Bench", name, values[start:][:segment], timing | {"unit_string": unit(name)}
                )
                for name, values in signals(columns).items()
            )
    return path


def mdf(path, columns, slow=("u_dc",)):
    """The slow signals are in a group of their own, at a hundredth of the rate."""
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(version="4.10") as file:
        for names, step in (([n for n in signals(columns) if n not in slow], 1), (slow, 100)):
            times = columns["time"][::step]
            file.append([asammdf.Signal(columns[n][::step], times, unit(n), n) for n in names])
        file.save(path, overwrite=True, compression=1)
    return path


def _lines(rows, end=""):
    return "".join(",".join(map(str, row)) + end + "\r\n" for row in rows)


def scope(maker, columns):
    """Return the text of a scope's export, which starts before its trigger, and its options."""
    times, values = columns["time"] - 0.01, table(signals(columns))
    step, count = times[1] - times[0], values.shape[1]
    channels = [f"CH{k + 1}" for k in range(count)]
    units = [unit(name) for name in signals(columns)]
    cells = [[f"{value:+.6E}" for value in row] for row in values]
    timed = [[f"{time:.6E}", *row] for time, row in zip(times, cells, strict=True)]
    if maker == "Keysight":  # whose first rows have a time and no values
        words = [{"A": "Ampere", "V": "Volt"}.get(short, short) for short in units]
        head = [["x-axis", *range(1, count + 1)], ["second", *words]]
        return _lines([*head, [times[0] - step, *[""] * count], *timed]), by_number(columns)
    if maker.startswith("Tektronix"):
        labels = [*signals(columns)] if maker.endswith("labels") else [""] * count
        head = [["Model", "MSO58"], ["Firmware Version", "1.4"], [], ["Waveform Type", "ANALOG"]]
        head += [
            ["Horizontal Units", "s"],
            ["Sample Interval", step],
            ["Record Length", len(times)],
        ]
        head += [["Probe Attenuation", *[10] * count], ["Vertical Units", *units]]
        head += [
            ["Vertical Scale", *[5] * count],
            [""] * 3,
            ["Label", *labels],
            ["TIME", *channels],
        ]
        return _lines([*head, *timed]), [] if labels[0] else by_number(columns, "CH")
    if maker == "Rigol":
        head = [["X", *channels, "Start", "Increment"], ["Sequence", *units, times[0], step]]
        rows = [[k + 22, *row] for k, row in enumerate(cells)]
        return _lines([*head, *rows], ","), by_number(columns, "CH")
    if maker == "newer Rigol":
        names = [
            f"{name}({short})" if short else name
            for name, short in zip(channels, units, strict=True)
        ]
        head = [[*names, f"t0 = {times[0]}s", f" tInc = {step:e}"]]
        return _lines([*head, *cells], ","), by_number(columns, "CH")
    settings = {"BlockNumber": 1, "TraceName": None, "BlockSize": len(times), "VUnit": None}
    settings |= {"SampleRate": 1 / step, "HResolution": step, "HOffset": times[0], "HUnit": "s"}
    settings |= {"Date": "2026/02/01", "Time": "10:20:30.40"}
    lists = {"TraceName": channels, "VUnit": units}
    head = [['"Header Size"', 13], ['"Model Name"', '"DL850E"'], ['"Comment"', '""']]
    for label, value in settings.items():
        entries = lists.get(label, [value] * count)
        head.append([f'"{label}"', *(f'"{e:8}"' if isinstance(e, str) else e for e in entries)])
    rows = timed if maker.endswith("times") else [["", *row] for row in cells]
    return _lines([*head, []]) + _lines(rows, ","), by_number(columns, "CH")


SCOPES = ("Keysight", "Tektronix", "Tektronix with labels", "Rigol", "newer Rigol")
SCOPES += ("Yokogawa", "Yokogawa with times")
