"""What all motor families share. A new family subclasses these; see docs/writing-a-driver.md."""

from ..member import Member, Rating
from .driver import MotorDriver
from .gearing import POSITION_ONLY
from .group import Group
from .settings import FamilySettings, MotorSettings

__all__ = ["POSITION_ONLY", "FamilySettings", "Group", "Member", "MotorDriver", "MotorSettings", "Rating"]
