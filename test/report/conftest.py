import pytest

from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.drive.drive import Drive
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.simulation import simulate


@pytest.fixture(scope="session")
def scenario():
    """Give a function from a scenario, and changes to it, to the values of controller and plant."""

    def values(name, controller=(), plant=()):
        settings = Settings()
        settings.add_scenario(name)
        return settings[CONTROLLER] | dict(controller), settings[PLANT] | dict(plant)

    return values


@pytest.fixture(scope="session")
def evaluate(scenario):
    """Give a function that runs a scenario, with or without its truth."""

    def run(name, controller=(), plant=(), *, truth=True):
        controller, plant = scenario(name, controller, plant)
        drive = Drive(controller)
        evaluation = Evaluation(drive.design)
        for rows in simulate(drive, Plant(plant)):
            evaluation.add(rows if truth else rows._replace(truths=None))
        return evaluation

    return run


@pytest.fixture(scope="session")
def drift(evaluate):
    return evaluate("drift")


@pytest.fixture(scope="session")
def loaded(evaluate):
    return evaluate("torque_steps")
