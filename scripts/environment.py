"""Make a venv with this checkout installed in it. Run as a script, it makes .venv.

Stamps inside the venv record the finished steps. Each is written after its step, so an
interrupted set-up is picked up by the next one.
"""

import argparse
import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


class SetupError(Exception):
    """A step failed. The message says which, and why."""


class Environment:
    """One venv, with its lock and its log beside it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.python = folder / "bin/python"
        self.log = folder.with_name(f"{folder.name}.log")
        self.variables = dict(os.environ)
        if self.variables.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None):
            self.variables.pop("LD_LIBRARY_PATH", None)  # it leads to another venv's ROS 2
        self._lock_descriptors: list[int] = []

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other set-ups out. The steps inherit the lock, in case they outlive us."""
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        with self.folder.with_name(f"{self.folder.name}.lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                say(f"Waiting for another set-up of {self.folder} ...")
                fcntl.flock(lock, fcntl.LOCK_EX)
            self._lock_descriptors = [lock.fileno()]
            try:
                yield
            finally:
                self._lock_descriptors = []

    def is_made_for(self, purpose: str) -> bool:
        """Whether the venv is whole, has not moved, and was made for this purpose."""
        return (
            self.python.exists()
            and self._stamp("made") == f"{self.folder}\n{purpose}"
            and self._stamp("installed") != "unfinished"
        )

    def make(self, purpose: str, python: str, *options: str) -> None:
        """Replace whatever is in the folder with an empty venv."""
        say(f"Making {self.folder} ({purpose}) ...")
        (self.folder / "made.stamp").unlink(missing_ok=True)
        if self._run(python, "-m", "venv", "--clear", *options, self.folder):
            raise self._failure("Making the venv (it needs python3-venv on Debian and Ubuntu)")
        (self.folder / "COLCON_IGNORE").touch()
        self._set_stamp("made", f"{self.folder}\n{purpose}")

    def install(self, extras: str, requirements: Sequence[str] = ()) -> None:
        """Install the checkout, editable, unless nothing has changed since the last time."""
        request = ["--editable", f".[{extras}]", *requirements]
        digest = hashlib.sha256((ROOT / "setup.py").read_bytes()).hexdigest()
        wanted = f"{ROOT}\n{request}\n{digest}"
        if self._stamp("installed") in (wanted, wanted.replace("]", ",dev]", 1)):
            return  # a venv with the tools of `dev` serves without them too
        say(f"Installing mrarl_ros[{extras}] and what it needs (log: {self.log}) ...")
        self._set_stamp("installed", "unfinished")
        options = ("--no-input", "--no-compile")  # most of those modules are never imported
        status = self._run(self.python, "-m", "pip", "install", *options, *request)
        if status > 0:  # pip gave up by itself, as when offline, and the venv is still sound
            self._set_stamp("installed", "failed")
        if status:
            raise self._failure("pip install")
        self._set_stamp("installed", wanted)

    def complete_ros(self) -> bool:
        """Build control_msgs if it is missing. Return whether the nodes can run."""
        if self._stamp("ros") != "ready":
            command = [str(self.python), "-m", "mrarl_ros.ros.toolchain"]
            if subprocess.call(
                command, cwd=ROOT, env=self.variables, pass_fds=self._lock_descriptors
            ):
                return False
            self._set_stamp("ros", "ready")
        return True

    def _run(self, *command: str | Path) -> int:
        with self.log.open("w") as log:
            return subprocess.call(
                command,
                cwd=ROOT,
                env=self.variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=self._lock_descriptors,
            )

    def _failure(self, step: str) -> SetupError:
        ending = "\n".join(self.log.read_text(errors="replace").splitlines()[-20:])
        return SetupError(f"{step} failed. {self.log} ends with:\n{ending}")

    def _stamp(self, step: str) -> str | None:
        path = self.folder / f"{step}.stamp"
        return path.read_text() if path.exists() else None

    def _set_stamp(self, step: str, text: str) -> None:
        (self.folder / f"{step}.stamp").write_text(text)


def say(message: str) -> None:
    """Tell the user what is going on, leaving stdout to the command."""
    print(message, file=sys.stderr, flush=True)


def ask(python: str | Path, code: str) -> str | None:
    """What a Python prints for some code, or None if it fails."""
    if not shutil.which(python):
        return None
    answer = subprocess.run([python, "-c", code], capture_output=True, text=True, check=False)
    return None if answer.returncode else answer.stdout.strip()


def sourced_ros() -> str | None:
    """The name of the ROS 2 that this shell has sourced, if any."""
    distribution = os.environ.get("ROS_DISTRO")
    if distribution and os.environ.get("AMENT_PREFIX_PATH"):
        return distribution
    folders = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    if any(Path(folder, "rclpy/__init__.py").is_file() for folder in folders):
        return distribution or "on PYTHONPATH"
    return None


def base_python(check: str, wanted: str) -> str:
    """The first of the usual interpreters that passes a check, taken from outside any venv."""
    chosen = os.environ.get("MRARL_PYTHON")
    newer = [f"python3.{minor}" for minor in range(14, 9, -1)]
    for python in [chosen] if chosen else ["python3", "/usr/bin/python3", *newer]:
        if found := ask(python, f"import sys; {check}; print(sys._base_executable)"):
            return os.path.realpath(found)
    raise SetupError(f"Found no {wanted}. Set MRARL_PYTHON to one.")


def make_for_wheels(venv: Environment) -> tuple[str, list[str]]:
    """Make a venv that will hold ROS 2 itself. Return the arguments of `install`."""
    purpose = "with the ROS 2 wheels"
    if not venv.is_made_for(purpose):
        venv.make(
            purpose, base_python("assert sys.version_info >= (3, 10)", "Python 3.10 or later")
        )
    return "ros,verify", []


def make_over_sourced_ros(venv: Environment, distribution: str) -> tuple[str, list[str]]:
    """Lay the venv over the system's packages, with no ROS 2 wheel in it. Return the same."""
    purpose = f"over the sourced ROS 2 {distribution}"
    if not venv.is_made_for(purpose):
        python = base_python("import rclpy", "Python that can import the sourced rclpy")
        venv.make(purpose, python, "--system-site-packages")
    # The system's message packages are compiled against its NumPy, so pip must not replace that.
    numpy = ask(venv.python, "from importlib.metadata import version; print(version('numpy'))")
    return "verify", [f"numpy=={numpy}"] if numpy else []


def main() -> int:
    """Bring .venv up to date."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("--dev", action="store_true", help="with the tools for tests and lint")
    parser.add_argument("--nodes", action="store_true", help="with all that the nodes need")
    options = parser.parse_args()

    venv = Environment(ROOT / ".venv")
    with venv.locked():
        ros = sourced_ros()
        extras, pins = make_over_sourced_ros(venv, ros) if ros else make_for_wheels(venv)
        if options.dev:  # the libraries of log formats need a newer NumPy than a system's may be
            extras += ",dev" if ros else ",dev,test-logs"
        venv.install(extras, pins)
        if options.nodes and not venv.complete_ros():
            say("Going on without ROS 2: everything but the nodes works.")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (SetupError, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        say("Interrupted. Run the command again to finish the set-up.")
        sys.exit(130)
