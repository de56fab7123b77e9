"""A whole cycle's frames in one compiled call each way."""

from ...core.jit.compile import kernel
from ...core.records import Many, Record, Triple
from ..can.bus import FrameSlot
from ..motors.gearing import Motor
from .codec import ENABLED, decode_feedback, is_register_answer, pack_command

NOT_FOUND = -1


class Drive(Record):
    id: int
    feedback_id: int  # or NOT_FOUND
    ranges: Triple


@kernel
def encode_all(motors: Many[Motor], drives: Many[Drive], slots: Many[FrameSlot]) -> int:
    """Encode every command. Returns −1, or the index of a motor whose command is not finite.

    The vendor's formula truncates. Half a count is added here, or every torque would be low on average.
    """
    for k in range(len(motors)):
        motor = motors[k]
        ranges = drives[k].ranges
        slot = slots[k]
        position, velocity = motor.position + ranges[0] / 0xFFFF, motor.velocity + ranges[1] / 0xFFF
        command = position, velocity, motor.kp, motor.kd, motor.torque + ranges[2] / 0xFFF
        slot.head[0], slot.head[1] = drives[k].id, 8
        if not pack_command(ranges, command, slot.payload):
            return k
    return -1


@kernel
def decode_all(
    slots: Many[FrameSlot], count: int, drives: Many[Drive], motors: Many[Motor]
) -> tuple[bool, int, bool]:
    """Decode feedback. Returns whether all motors answered, the bad frames, and whether a missing one did."""
    all_heard = True
    bad = 0
    newcomer = False
    for k in range(len(motors)):
        motor = motors[k]
        drive = drives[k]
        for f in range(count):
            can_id = slots[f].head[0]
            length = slots[f].head[1] & 0xFF
            data = slots[f].payload
            if length != 8:
                bad += can_id == drive.feedback_id
            elif data[0] & 0xF == drive.id and not is_register_answer(data):
                newcomer |= drive.feedback_id == NOT_FOUND
                if can_id == drive.feedback_id:
                    status, motor.q, motor.dq, motor.tau, board, winding = decode_feedback(drive.ranges, data)
                    motor.temperature = max(board, winding)
                    motor.heard = 1
                    motor.enabled = status == ENABLED
                    motor.fault = status if status > ENABLED else 0
        all_heard &= motor.heard != 0
    return all_heard, bad, newcomer
