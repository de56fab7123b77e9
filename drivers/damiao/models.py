"""What is known of Damiao's motors beyond their ranges, at the output shaft.

Torque, speed and rotor inertia are from the maker's tables, at 24 V. Friction is what the makers of the
I2RT YAM and the OpenArm compensate. Friction under load and backlash are typical of planetary gears.
"""

from ..driver import MotorData

_4310 = MotorData(7.0, 20.9, 0.0018, viscous=0.03, coulomb=0.06, load_friction=0.04, backlash=0.003)
_4340 = MotorData(27.0, 5.5, 0.032, viscous=0.6, coulomb=0.3, load_friction=0.08, backlash=0.003)

DATA = {
    "DM3507": MotorData(3.0, 48.0, 0.00043, load_friction=0.04, backlash=0.003),
    "DM4310": _4310,
    "DM4310-48V": _4310,
    "DM4340": _4340,
    "DM4340P": _4340,
    "DM8009": MotorData(40.0, 17.6, 0.0158, viscous=0.06, coulomb=0.3, load_friction=0.04, backlash=0.003),
}
COMMON = {name: DATA[name] for name in ("DM4310", "DM4340", "DM8009")}  # from the weakest up
