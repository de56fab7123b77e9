"""A commented starting configuration for a URDF."""

import json
import math
from pathlib import Path

import numpy as np

from ..core.errors import ModelError
from ..drivers.driver import MotorData
from ..drivers.registry import settings_for
from ..dynamics.joint_space import gravity, require_inertia
from ..kinematics.chain import Chain, Joint
from ..kinematics.sampling import sample_poses
from ..kinematics.urdf.load import read_urdf

_SPEED_FRACTION = 0.5  # of a motor's no-load speed, which it cannot reach under load
_MAX_SPEED = 3.0  # rad/s

_TEMPLATE = """\
version: 1
name: {name}

model:
  urdf: {urdf}
  base: {base}
  tip: {tip}

rate: {rate:g}  # Hz

# Caps on every joint. The lower of these and the model's holds.
limits:
  acceleration: 5  # rad/s² or m/s². A URDF gives none: this is a cautious guess.
  jerk: 200        # rad/s³ or m/s³. The same.

# A limit given here replaces the cap and the model's. Gearing and friction go here too:
# gear_ratio, rotor_inertia (kg·m²), viscous (N·m·s/rad) and coulomb (N·m).
joints:
{joints}

controller:
  law: computed_torque  # or operational_space
  # omega: 50           # rad/s. The default suits the rate, the delay and the rotors.
  zeta: 1

{driver}
"""


def starter(urdf: Path, base: str | None, tip: str | None, driver: str) -> str:
    """The text of a starting configuration for the chain from `base` to `tip`, with this type of driver."""
    schema = settings_for(driver)
    chain, base, tip, warnings = read_urdf(urdf, base, tip)
    poses = sample_poses(chain, 500)
    try:
        require_inertia(chain, poses[0])
    except ModelError as error:
        raise ModelError(f"{urdf}: torque control is refused: {error}") from None
    weight = np.max([np.abs(gravity(chain, q)) for q in poses], axis=0)
    rate, section, motors = schema.starter_for(driver, _quoted_names(chain), weight.tolist())
    joints = [
        _joint(joint, weight[i], weight.max(), motors[i] if motors else None)
        for i, joint in enumerate(chain.joints)
    ]
    texts = {"name": urdf.stem, "urdf": str(urdf.resolve()), "base": base, "tip": tip}
    quoted = {key: _quoted(text) for key, text in texts.items()}
    heading = "".join(f"# Warning: {_quoted(warning)[1:-1]}\n" for warning in warnings)
    return heading + _TEMPLATE.format(**quoted, rate=rate, joints="\n".join(joints), driver=section)


def _quoted(text: str) -> str:
    """Quote text for YAML. Any JSON string is also a valid YAML string."""
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _quoted_names(chain: Chain) -> list[str]:
    return [_quoted(name) for name in chain.joint_names]


def _joint(joint: Joint, weight: float, max_weight: float, motor: tuple[str, MotorData] | None) -> str:
    given = [
        f"{joint.lower:.4g} to {joint.upper:.4g} {joint.unit}" if joint.upper < math.inf else "no end stops"
    ]
    guesses: list[str] = []
    model, data = motor or ("", MotorData())
    placeholders = bool(
        motor and joint.torque and joint.torque == joint.velocity and joint.torque < data.torque
    )
    motor = None if joint.slides else motor  # its gearing is not known
    if motor and (placeholders or not joint.velocity):
        speed = float(f"{_SPEED_FRACTION * data.velocity:.2g}")
        guesses.append(
            f"velocity: {min(speed, _MAX_SPEED):g}  # rad/s. A {model} does {data.velocity:.3g} with no load."
        )
    elif joint.velocity:
        given.append(f"{joint.velocity:.4g} {joint.unit}/s")
    else:
        speed = 0.1 if joint.slides else 0.5
        guesses.append(f"velocity: {speed}  # {joint.unit}/s. The URDF gives none: a cautious guess.")
    if motor and (placeholders or (joint.torque or 0) < weight or not joint.torque):
        guesses.append(f"torque: {data.torque:g}  # N·m, a {model}'s peak")
        given += [f"{joint.torque:.4g} N·m, which looks like a placeholder"] if joint.torque else []
    elif joint.torque:
        given.append(f"{joint.torque:.4g} {joint.effort_unit}")
        if joint.torque < weight:
            given[-1] += (
                f", yet the arm's weight needs up to {weight:.2g}. Set `torque` to the maker's figure."
            )
    else:
        why = "The URDF gives none: a guess from the arm's weight. Use the maker's figure."
        guess = max(1.5 * weight, 0.15 * max_weight, 0.1)
        guesses.append(f"torque: {float(f'{guess:.2g}'):g}  # {joint.effort_unit}. {why}")
    head = f"  {_quoted(joint.name)}:{'' if guesses else ' {}'}  # the URDF gives {', '.join(given)}"
    return "\n    ".join([head, *guesses])
