"""Every parameter file that we ship for the controller gives a `Drive` as it stands."""

import pytest

from mrarl_ros import Drive
from mrarl_ros.errors import UserError
from mrarl_ros.settings.layers import config_file

GRID = config_file("my_grid_machine.yaml")
FILES = sorted(set(GRID.parent.glob("*.yaml")) - {config_file("dfim_controllers.yaml")})  # not ours
FILES = [path for path in FILES if "nameplate:" not in path.read_text("utf-8")]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_it_loads(path):
    drive = Drive.from_file(path)
    assert drive.design.grid == drive.values["hardware.enable"] == ("grid" in path.name)


def test_a_grid_file_that_denies_enable_is_still_refused(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text(GRID.read_text("utf-8") + "    hardware.enable: false\n", "utf-8")
    with pytest.raises(UserError, match="needs a drive with the `enable` command"):
        Drive.from_file(path)
