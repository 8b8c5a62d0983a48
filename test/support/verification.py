"""A study of one of our parameter files, with no workers."""

from mrarl_ros.analysis.verify import ranges
from mrarl_ros.analysis.verify.study import Study
from mrarl_ros.cli.main import _parser
from mrarl_ros.cli.verify import _study
from mrarl_ros.settings.layers import Settings, config_file
from mrarl_ros.settings.tables import CONTROLLER, PLANT

IDEAL = (
    *("leakage=1", "Lm=1", "heating=0", "saturation=0", "dead_time=0", "offset=0", "angle=0"),
    *("gain=0", "late=0", "offset_drift=0", "phase_gain=0", "resolution=0"),
    *(f"{side}_voltage_{error}=0" for side in ("stator", "rotor") for error in ("angle", "gain")),
)


def as_the_command(file, *options):
    """Return the study that `mrarl verify` makes of a shipped file."""
    return _study(
        _parser().parse_args(["verify", "--params-file", str(config_file(file)), *options])
    )


def study(*spans, file="my_machine.yaml", controller=None, **options):
    settings = Settings()
    settings.add_config(file)
    settings.suggest(CONTROLLER, controller or {})
    values = settings[CONTROLLER]
    return Study(values, settings[PLANT], ranges.changed(ranges.defaults(values), spans), **options)
