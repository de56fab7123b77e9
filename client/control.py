"""The client's ops for the controller and for simulated plants."""

from collections.abc import Mapping
from typing import Any

from .connection import Connection, Reply
from .motion import Vector


class ControlOps(Connection):
    def set_controller(self, law: str | None = None, **settings: Any) -> Reply:
        """Change the control law or its gains. The torque makes no step.

        Args:
            law: the law's name, such as "computed_torque". None keeps the current law.
            **settings: keys of the configuration's `controller`, in the units of docs/control.md, such as
                `omega` in rad/s. A key that is left out keeps its value, and None restores its default.

        Returns:
            A reply that has `warnings`, a list of messages, if a gain had to be lowered.

        Raises:
            Refused: `limit` if the gains have no stability margin; `not_ready` if higher stiffness would pull
                a joint back too far.
        """
        return self._ask(settings | {"op": "set_controller"} | ({} if law is None else {"law": law}))

    def set_payload(
        self, mass: float, com: Vector | None = None, inertia: Mapping[str, float] | None = None
    ) -> Reply:
        """Tell the model what the tool carries. It replaces the configured `payload`.

        Args:
            mass: in kg.
            com: the centre of mass [x, y, z], in m, in the tool's frame.
            inertia: the inertia tensor about the centre of mass, in kg·m², in the tool's axes. Its keys are
                `xx`, `yy`, `zz`, `xy`, `xz` and `yz`.

        Returns:
            An empty reply.

        Raises:
            Refused: `busy` during a motion; `limit` if a joint could not hold the load; `bad_request` if no
                real body has that inertia.
        """
        return self.request("set_payload", mass=mass, com=com, inertia=inertia)

    def disturb(
        self,
        tau: Vector | None = None,
        wrench: Vector | None = None,
        payload: Mapping[str, Any] | None = None,
    ) -> Reply:
        """Apply disturbances to a simulated plant. The controller is not told, and each lasts until changed.

        Args:
            tau: an external torque on each joint, in N·m or N.
            wrench: an external force (N) and moment (N·m) at the tool point, in the base's axes.
            payload: a load on the tool, as `mass` in kg and `com` in m in the tool's frame.

        Returns:
            An empty reply.

        Raises:
            Refused: `unsupported` if the plant is not simulated.
        """
        return self.request("disturb", tau=tau, wrench=wrench, payload=payload)
