"""A queue of the latest commands: a matrix with one command per row, the oldest first.

With a delay of d samples, the last d commands have yet to act, and the one before them has acted
over the interval just ended.
"""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector


@kernel
def push(queue: Matrix, command: Vector) -> None:
    """Drop the oldest command, and append this one."""
    for k in range(len(queue)):
        for i in range(len(command)):
            queue[k, i] = queue[k + 1, i] if k + 1 < len(queue) else command[i]


@kernel
def fill(queue: Matrix, command: Vector) -> None:
    """Replace every command by this one, as if it had been held for a long time."""
    for _ in range(len(queue)):
        push(queue, command)


@kernel
def delayed(queue: Matrix, delay: int) -> Vector:
    """Return the command from `delay` samples before the newest."""
    return queue[len(queue) - 1 - delay]  # type: ignore[no-any-return]
