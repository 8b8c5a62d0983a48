"""The channels of a MAT file: vectors, the columns of matrices, and either within structs.

Both readers give a tree of dicts (structs), lists (struct arrays), texts and matrices. Besides
plain fields, it may be laid out as Simulink, ControlDesk or a Modelica tool saves its results.
"""

from __future__ import annotations

import contextlib
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.errors import UserError
from mrarl_ros.io.channels.channel import Channel, Reader, library
from mrarl_ros.io.columns.selection import is_time

MAX_LOADED = 500_000_000  # bytes of variables in a file before version 7.3, which is loaded whole
MAX_COLUMNS = 1000  # of a matrix; a wider one is no table of signals
MAX_DEPTH = 16  # of structs within structs

_HEADER_SIZE, _TAG_SIZE, _COMPRESSED = 128, 8, 15  # of version 5; the last is a tag's type
_COMPRESSED_HEAD = 1024  # bytes that are enough to decompress a variable's own tag
_SIGNAL_FIELDS = (("Name", "Data"), ("label", "values"))  # ControlDesk's, and Simulink's


@contextlib.contextmanager
def opened(path: Path) -> Iterator[list[Channel]]:
    """Yield the channels, named as MATLAB would index them, as in `run.currents(2)`."""
    with path.open("rb") as file:
        is_hdf5 = file.read(_HEADER_SIZE).startswith(b"MATLAB 7.3")
    if is_hdf5:
        h5py = library("h5py", "a MAT file of version 7.3")
        with h5py.File(path, "r", rdcc_nbytes=0) as file:  # a cache would fill with each vector
            yield _listed(_from_hdf5(file, 0))
    else:
        yield _listed(_loaded(path))


def _listed(tree: Mapping[str, Any]) -> list[Channel]:
    is_modelica = {"name", "dataInfo", "data_2"} <= tree.keys()
    if not (channels := list(_modelica(tree) if is_modelica else _channels(tree, "", {}))):
        raise UserError(
            "has no vectors of numbers. Only MATLAB can read its tables, timeseries and Simulink "
            "datasets: save their data as vectors or as a struct"
        )
    return channels


def _channels(node: Any, name: str, clocks: Mapping[int, Reader]) -> Iterator[Channel]:
    """Yield the channels under a node. `clocks` has the nearest time vector of each length."""
    if isinstance(node, list):
        for number, entry in enumerate(node, start=1):
            yield from _channels(entry, f"{name}({number})" if len(node) > 1 else name, clocks)
    elif not isinstance(node, dict):
        yield from _columns(node, name, clocks)
    elif fields := next((pair for pair in _SIGNAL_FIELDS if {*pair} <= node.keys()), None):
        texts = {key: value for key, value in node.items() if isinstance(value, str)}
        label = "/".join(filter(None, [texts.get("Path"), texts.get(fields[0])]))
        for channel in _columns(node[fields[1]], label or name.removesuffix(".signals"), clocks):
            yield channel._replace(unit=texts.get("Unit", ""))
    else:
        times = (c for key in node if is_time(key) for c in _channels(node[key], key, {}))
        clocks = {**clocks, **{time.length: time.values for time in times}}
        for key, child in node.items():
            yield from _channels(child, f"{name}.{key}" if name else key, clocks)


def _columns(matrix: Any, name: str, clocks: Mapping[int, Reader]) -> Iterator[Channel]:
    """Yield the columns of a matrix. Time runs along its longest dimension."""
    shape = getattr(matrix, "shape", ())
    sizes = [size for size in shape if size != 1]
    if len(sizes) not in (1, 2) or not min(sizes) or matrix.dtype.kind not in "biuf":
        return
    length, count = max(sizes), min(sizes) if len(sizes) == 2 else 1
    for column in range(count if count <= MAX_COLUMNS else 0):

        def values(start: int, stop: int, column: int = column) -> Array:
            index: list[Any] = [column if size > 1 else 0 for size in shape]
            index[shape.index(length)] = slice(start, stop)
            return np.asarray(matrix[tuple(index)], float)

        label = f"{name}({column + 1})" if count > 1 else name
        yield Channel(label, length, values, clocks.get(length))


def _modelica(tree: Mapping[str, Any]) -> Iterator[Channel]:
    """Yield the trajectories in a result of Dymola or OpenModelica, which shares equal ones."""
    names, info, data = tree["name"], np.asarray(tree["dataInfo"], int), tree["data_2"]
    names = np.array([[row] for row in names]) if names.ndim == 1 else names
    if "binTrans" in "".join(tree["Aclass"][-1]):
        names, info, data = names.T, info.T, data.T

    def reader(column: int) -> Reader:
        return lambda start, stop: np.sign(column) * data[start:stop, abs(column) - 1].astype(float)

    for letters, (matrix, column, *_) in zip(names, info, strict=True):
        if matrix == 2:  # the first matrix holds the parameters
            yield Channel("".join(letters).strip(" \0"), len(data), reader(column), reader(1))


def _loaded(path: Path) -> dict[str, Any]:
    """Return the variables of a file before version 7.3."""
    from scipy.io import loadmat

    if (size := _loaded_size(path)) > MAX_LOADED:
        raise UserError(
            f"has {size / 1e6:.0f} MB of variables. A MAT file of this version must be loaded "
            f"whole, and the limit for that is {MAX_LOADED / 1e6:.0f} MB. Save it with "
            "`save -v7.3`, which is read piece by piece"
        )
    variables = loadmat(path, chars_as_strings=False, appendmat=False)
    if "dataInfo" in variables:
        return dict(variables)
    return {key: _from_arrays(v) for key, v in variables.items() if not key.startswith("__")}


def _loaded_size(path: Path) -> int:
    """Return the bytes of all variables once decompressed, from their tags alone."""
    with path.open("rb") as file:
        header, total = file.read(_HEADER_SIZE), 0
        if not header.startswith(b"MATLAB"):  # version 4, which has no compression
            return path.stat().st_size
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        while len(head := file.read(_TAG_SIZE)) == _TAG_SIZE:
            (kind, size), start = tag.unpack(head), file.tell()
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(file.read(_COMPRESSED_HEAD), _TAG_SIZE)
            total += tag.unpack(head)[1]
            file.seek(start + size)
    return total


def _from_arrays(value: Any) -> Any:
    if not isinstance(value, np.ndarray) or type(value) is not np.ndarray:  # a MATLAB object
        return None
    if value.dtype.names:
        return [{key: _from_arrays(one[key]) for key in value.dtype.names} for one in value.flat]
    return "".join(value.flat) if value.dtype.kind == "U" else value


def _from_hdf5(node: Any, depth: int) -> Any:
    """Return the tree under a node. A matrix stays in the file, with its dimensions reversed."""
    kind = node.attrs.get("MATLAB_class", b"")
    if depth > MAX_DEPTH or node.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in node.attrs:
        return None
    if not hasattr(node, "keys"):
        return "".join(map(chr, node[()].flat)) if kind in (b"char", "char") else node
    fields = {key: child for key, child in node.items() if not key.startswith("#")}
    if fields and all(_holds_references(child) for child in fields.values()):  # a struct array
        entries = zip(*(child[()].flat for child in fields.values()), strict=True)
        return [
            {
                key: _from_hdf5(node.file[at], depth + 1)
                for key, at in zip(fields, entry, strict=True)
            }
            for entry in entries
        ]
    return {key: _from_hdf5(child, depth + 1) for key, child in fields.items()}


def _holds_references(node: Any) -> bool:
    return getattr(node, "dtype", None) == "O" and "MATLAB_class" not in node.attrs
