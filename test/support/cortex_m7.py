"""Build an exported controller for a Cortex-M7, and run its check under QEMU."""

import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

TOOLS = ("arm-none-eabi-gcc", "qemu-system-arm", "make")
AVAILABLE = all(map(shutil.which, TOOLS))
TARGET = "-O2 -mcpu=cortex-m7 -mthumb -mfpu=fpv5-d16 -mfloat-abi=hard"
BOARD = Path(__file__).parents[1] / "export/cortex_m7/board.c"


class Measured(NamedTuple):
    """Sizes are in bytes, and `instructions` are those of each sample in which the drive ran."""

    passed: bool
    code: int
    drive: int
    stack: int
    instructions: np.ndarray


def measure(folder: Path) -> Measured:
    def run(command: str, check: bool = True) -> str:
        options = {"cwd": folder, "capture_output": True, "text": True, "timeout": 280}
        result = subprocess.run(command, shell=True, check=False, **options)
        assert not (check and result.returncode), result.stderr
        return result.stdout + result.stderr

    shutil.copy(BOARD, folder)
    tools = f"CC=arm-none-eabi-gcc AR=arm-none-eabi-ar CFLAGS='{TARGET}'"
    run(f"make {tools} libmrarl.a check.o recording.o")
    run(
        f"arm-none-eabi-gcc {TARGET} --specs=rdimon.specs board.c check.o recording.o libmrarl.a "
        "-lm -Wl,--wrap=mrarl_step,--section-start=.vectors=0 -o check.elf"
    )
    printed = run(
        "exec qemu-system-arm -machine mps2-an500 -display none -monitor none -serial none "
        "-semihosting -icount shift=10,sleep=off -kernel check.elf",
        check=False,
    )
    steps = np.array(re.findall(r"^step (\d) (\d+) (\d+)", printed, re.MULTILINE), dtype=int)
    assert len(steps), printed

    # The library alone, with what it takes from libm and the compiler's own library.
    run(
        f"arm-none-eabi-gcc {TARGET} -nostartfiles -Wl,-e,mrarl_step "
        "-Wl,--whole-archive libmrarl.a -Wl,--no-whole-archive -lm -o alone.elf"
    )
    code = int(run("arm-none-eabi-size alone.elf").split()[6])
    symbols = run("arm-none-eabi-nm -S check.o")
    drive = int(re.search(r" (\w+) b drive\n", symbols)[1], 16)
    running = steps[steps[:, 0] == 0, 1]
    return Measured("passed:" in printed, code, drive, int(steps[:, 2].max()), running)
