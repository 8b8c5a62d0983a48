"""Package metadata. It lives here because colcon cannot read a [project] table."""

import os
import subprocess
import sys
from pathlib import Path

from setuptools import Distribution, find_packages, setup
from setuptools.command.build_ext import build_ext

NAME = "mrarl_ros"
NODES = {
    "mrarl_controller": "controller",
    "mrarl_companion": "companion",
    "dfim_plant": "plant",
    "mrarl_monitor": "monitor",
    "mrarl_recorder": "recorder",
    "mrarl_player": "player",
}
ROS_WHEELS = [
    "ros-kilted-rclpy[fastrtps]==9.1.2",
    "ros-kilted-diagnostic-msgs",
    "ros-kilted-lifecycle-msgs",
    "ros-kilted-rosgraph-msgs",
    "ros-kilted-std-msgs",
    "ros-kilted-std-srvs",
]
# Elsewhere the `ros` extra is empty: the install succeeds, and `mrarl launch` says what is missing.
WHERE_WHEELS_EXIST = (
    "sys_platform == 'linux' and platform_machine == 'x86_64' and python_version < '3.15'"
)
NEEDED = ["numpy>=1.21", "scipy>=1.8", "PyYAML", "matplotlib"]
OPTIONAL = ["mcap", "plotly>=5", "rosbags>=0.11", "ruamel.yaml", "tqdm", "zstandard"]
# colcon calls this file itself, and installs no requirement. Its scripts would refuse to start
# without any that is listed, so it hears only of those that the nodes need. pip brings all.
BY_COLCON = bool({"install", "develop"} & set(sys.argv[1:]))
VERIFY = ["dask", "distributed"]
LOGS = ["asammdf>=8", "h5py", "npTDMS"]  # for MDF, MATLAB 7.3 and TDMS files
TEST_TOOLS = ["control", "gym-electric-motor", "hypothesis", "pytest>=7", "pytest-timeout", "xacro"]
NOT_COMPILED = 4  # the exit status of mrarl_ros.codegen where there is no working compiler
CHECKERS = ["mypy~=2.5.0", "ruff~=0.17.0", "types-PyYAML", "types-tqdm"]


def files(pattern: str) -> list[str]:
    """List the files that match, relative to this folder as colcon requires."""
    return sorted(str(path) for path in Path().glob(pattern) if path.is_file())


class BuildKernels(build_ext):
    """Translate the kernels to C and compile them, inside the package that is being installed.

    Under colcon, also build the ros2_control plugin. The rest of the package works without it.
    """

    def run(self) -> None:
        in_place = self.inplace or getattr(self, "editable_mode", False)
        root = Path(__file__).resolve().parent if in_place else Path(self.build_lib).resolve()
        paths = os.pathsep.join([str(root), *filter(None, [os.environ.get("PYTHONPATH")])])

        def run_module(name: str, *arguments: Path) -> int:
            command = [sys.executable, "-B", "-m", f"{NAME}.{name}", *arguments]
            return subprocess.call(command, cwd=root, env=os.environ | {"PYTHONPATH": paths})

        status = run_module("codegen")
        if status == NOT_COMPILED:
            self.warn("the kernels are not compiled, so the controller will run as NumPy")
        elif status:
            sys.exit("The kernels could not be translated to C.")
        elif BY_COLCON:
            prefix = Path(self.get_finalized_command("install").install_data).resolve()
            if run_module("plugin", Path(self.build_temp, "plugin").resolve(), prefix):
                self.warn("the ros2_control plugin is left out, so only the Python node can run")


class WithCompiledCode(Distribution):
    """Has setuptools run `BuildKernels`, and tag a wheel for this platform."""

    def has_ext_modules(self) -> bool:
        return True


setup(
    name=NAME,
    version="0.1.0",
    description="Learn the optimal controller of a doubly fed induction motor while it runs",
    license="Apache-2.0",
    maintainer="Mrarlros maintainers",
    maintainer_email="maintainers@users.noreply.mrarlros.example",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    distclass=WithCompiledCode,
    cmdclass={"build_ext": BuildKernels},
    zip_safe=False,
    package_data={
        f"{NAME}.codegen": ["c/*"],
        f"{NAME}.export": ["c/*"],
        f"{NAME}.plugin": ["cpp/*"],
        NAME: ["py.typed", "report/*.css", "report/*.html", "report/*.js", "sim/*.csv.gz"],
        f"{NAME}.ros.toolchain": [
            "control_msgs/CMakeLists.txt",
            "control_msgs/COLCON_IGNORE",
            "control_msgs/package.xml",
            "control_msgs/msg/*.msg",
        ],
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", files("config/*")),
        (f"share/{NAME}/launch", files("launch/*.launch.py")),
    ],
    install_requires=NEEDED if BY_COLCON else NEEDED + OPTIONAL,
    extras_require={
        "ros": [f"{wheel}; {WHERE_WHEELS_EXIST}" for wheel in ROS_WHEELS],
        "verify": VERIFY,
        "logs": LOGS,
        "test-logs": [*LOGS, "hdf5storage"],  # which writes MATLAB 7.3 files
        "test": TEST_TOOLS,
        "dev": [*TEST_TOOLS, *CHECKERS, "playwright", "pytest-xdist"],
    },
    entry_points={
        "console_scripts": [
            f"mrarl = {NAME}.cli.main:main",
            *(f"{node} = {NAME}.ros.nodes.main:{function}" for node, function in NODES.items()),
        ]
    },
)
