"""The top level of a configuration file."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ..control.design.settings import ControllerSettings
from ..core.schema import Coordinate, Flag, Positive, Schema, Text, Three
from ..kinematics.body import Body
from .sections.gripper import GripperSettings
from .sections.host import EndpointSettings, RealtimeSettings
from .sections.joints import Caps, JointSettings
from .sections.model import BodySettings, ModelSettings, ToolSettings
from .sections.obstacles import CapsuleSettings, ObstacleSettings
from .sections.recording import RecordingSettings
from .sections.safety import SafetySettings


class Settings(Schema):
    version: Literal[1]
    name: Text | None = None
    model: ModelSettings
    gravity: Three | None = None
    tool: ToolSettings | None = None
    payload: BodySettings | None = None
    identified: Text | list[Text] = Field(default_factory=list)
    rate: Annotated[Positive, Field(ge=10, le=20_000)] = 1000.0
    rigid: Flag | None = None
    limits: Caps = Field(default_factory=Caps)
    joints: dict[str, JointSettings] = Field(default_factory=dict)
    home: list[Coordinate] | None = None
    obstacles: dict[str, ObstacleSettings] = Field(default_factory=dict)
    capsules: dict[str, CapsuleSettings] = Field(default_factory=dict)
    park: list[Coordinate] | None = None
    gripper: GripperSettings | None = None
    controller: ControllerSettings = Field(default_factory=ControllerSettings)
    driver: dict[str, Any] = Field(default={"type": "sim"})  # its schema depends on its `type`
    safety: SafetySettings = Field(default_factory=SafetySettings)
    endpoints: EndpointSettings = Field(default_factory=EndpointSettings)
    realtime: RealtimeSettings = Field(default_factory=RealtimeSettings)
    recording: RecordingSettings = Field(default_factory=lambda: RecordingSettings(continuous=False))

    def tool_body(self) -> Body:
        """The tool's body in the tool's frame. It has no mass if there is no `tool`."""
        return self.tool.body() if self.tool else Body()

    def payload_body(self) -> Body:
        """The payload's body in the tool's frame. It has no mass if there is no `payload`."""
        return self.payload.body() if self.payload else Body()
