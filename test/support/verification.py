"""A study of one of our parameter files, made without the command line."""

from mrarl_ros.analysis.verify import ranges
from mrarl_ros.analysis.verify.study import Study
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT

IDEAL = (
    *("leakage=1", "Lm=1", "heating=0", "saturation=0", "dead_time=0", "offset=0", "angle=0"),
    *("gain=0", "late=0"),
)


def study(*spans, file="my_machine.yaml", controller=None, **options):
    settings = Settings()
    settings.add_config(file)
    settings.suggest(CONTROLLER, controller or {})
    values = settings[CONTROLLER]
    return Study(values, settings[PLANT], ranges.changed(ranges.defaults(values), spans), **options)
