"""The configuration of an arm whose model or payload has been changed at run time."""

import functools
from dataclasses import replace

import numpy as np

from ..control.design.gains import DesignModel
from ..control.laws.controller import Controller
from ..kinematics.body import Body
from .drivetrain import build_drivetrain
from .identified import Measurements, as_measured
from .load import Config


def carrying(config: Config, payload: Body) -> Config:
    """The same arm with its payload replaced by this one, which is given in the tool's frame."""
    design_model = config.design_model.carrying(payload)
    return replace(config, rig=replace(config.rig, robot=design_model.robot), design_model=design_model)


def remeasured(config: Config, measurements: Measurements) -> tuple[Config, list[str]]:
    """The configured arm with these measurements in place of those from its files, and any warnings."""
    settings = config.settings
    rig = config.rig
    warnings = []
    unloaded = replace(rig.robot, chain=config.design_model.unloaded)
    if measurements.joints:
        unloaded = as_measured(unloaded, measurements.joints, settings.tool_body())
    rig = replace(rig, robot=replace(unloaded, chain=unloaded.chain.with_payload(settings.payload_body())))
    measured = measurements.drivetrain or config.measurements.drivetrain
    geared = config.design_model.drivetrain.geared
    drivetrain = build_drivetrain(rig, config.driver, config.joints, geared, measured, warnings.append)
    design_model = DesignModel(rig.robot, rig.period, rig.start, drivetrain, unloaded.chain)
    design_model = design_model.carrying(settings.payload_body())
    measurements = Measurements(joints=measurements.joints or config.measurements.joints, drivetrain=measured)
    rig = replace(rig, robot=design_model.robot)
    return replace(config, rig=rig, design_model=design_model, measurements=measurements), warnings


def payload_of(controller: Controller) -> Body:
    """A copy of the payload that the controller is using."""
    payload = controller.payload
    return Body(float(payload.mass), payload.com.copy(), payload.inertia.copy())


def as_running(config: Config, measurements: bytes, controller: Controller) -> Config:
    """The configuration that a running controller uses. `measurements` is `set_model`'s JSON, or empty."""
    config = _remeasured(config, measurements) if measurements else config
    if not controller.reloaded:
        return config
    payload = controller.payload
    return _loaded(config, float(payload.mass), *payload.com.tolist(), *payload.inertia.ravel().tolist())


@functools.lru_cache(maxsize=1)
def _remeasured(config: Config, measurements: bytes) -> Config:
    return remeasured(config, Measurements.model_validate_json(measurements))[0]


@functools.lru_cache(maxsize=1)
def _loaded(config: Config, mass: float, *numbers: float) -> Config:
    return carrying(config, Body(mass, np.array(numbers[:3]), np.reshape(numbers[3:], (3, 3))))
