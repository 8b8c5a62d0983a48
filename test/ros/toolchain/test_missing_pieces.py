"""What require_ros and the doctor say on a machine that lacks something."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from mrarl_ros.errors import UserError
from mrarl_ros.ros.toolchain import doctor, probe
from mrarl_ros.ros.toolchain.prerequisites import check_prerequisites

FIND_PACKAGE = f"import sys; sys.path.append({str(Path(probe.__file__).parents[3])!r}); "
REQUIRE_ROS = "import runpy; runpy.run_module('mrarl_ros.ros.toolchain')"
DOCTOR = "from mrarl_ros.ros.toolchain.doctor import main; sys.exit(main())"

needs_ros = pytest.mark.skipif(
    not (probe.location("rclpy") and probe.location("control_msgs")), reason="needs ROS 2"
)


def run_bare(code, folder, **variables):
    """Run code with site-packages hidden, so that ROS 2 and the libraries are really absent."""
    return subprocess.run(
        [sys.executable, "-S", "-c", FIND_PACKAGE + code],
        cwd=folder,
        env={"PATH": os.defpath, **variables},
        capture_output=True,
        text=True,
        timeout=60,
        check=False,
    )


def test_without_ros_the_extra_is_named(tmp_path):
    result = run_bare(REQUIRE_ROS, tmp_path)

    assert result.returncode == 2
    assert 'pip install "mrarl_ros[ros]"' in result.stderr
    assert "Traceback" not in result.stderr


def test_a_bare_folder_is_not_taken_for_rclpy(tmp_path):
    (tmp_path / "rclpy").mkdir()

    assert "rclpy) was not found" in run_bare(REQUIRE_ROS, tmp_path).stderr


@needs_ros
def test_a_sourced_ros_without_control_msgs_gets_its_apt_package(tmp_path):
    overlay = tmp_path / "overlay"
    overlay.mkdir()
    (overlay / "rclpy").symlink_to(probe.location("rclpy"))

    result = run_bare(REQUIRE_ROS, tmp_path, PYTHONPATH=str(overlay), ROS_DISTRO="jazzy")

    assert result.returncode == 2
    assert "sudo apt install ros-jazzy-control-msgs" in result.stderr


def test_missing_compilers_are_named_with_their_packages(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.delenv("CXX", raising=False)

    with pytest.raises(UserError, match=r"a C\+\+ compiler.*apt install gcc g\+\+"):
        check_prerequisites()


def test_missing_headers_are_named_with_their_package(monkeypatch, tmp_path):
    monkeypatch.setattr("sysconfig.get_path", lambda _: str(tmp_path))

    with pytest.raises(UserError, match=rf"headers.*python3\.{sys.version_info.minor}-dev"):
        check_prerequisites()


def test_the_doctor_advises_on_each_missing_piece(tmp_path):
    result = run_bare(DOCTOR, tmp_path)

    assert result.returncode == 1
    for advice in ("mrarl_ros[ros]", "install rosbags", "install mcap"):
        assert advice in result.stdout


@needs_ros
def test_the_doctor_passes_a_complete_installation(capsys):
    assert doctor.main() == 0
    assert "middleware      rmw_" in capsys.readouterr().out


@needs_ros
def test_the_doctor_names_a_middleware_that_is_not_installed(monkeypatch, capsys):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_absent_cpp")

    assert doctor.main() == 1
    assert "Check RMW_IMPLEMENTATION" in capsys.readouterr().out
