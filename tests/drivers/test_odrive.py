import importlib.util
import json
import math
import struct
from pathlib import Path

import can
import cantools
import pytest

from armd.client import Refused
from armd.core.errors import ConfigError
from support.programs.waiting import eventually
from support.rigs.motors import HOME, endpoints_file, energised, odrive, until_fault


def refusal(arm):
    with pytest.raises(Refused) as caught:
        arm.enable()
    assert not any(energised(arm.bench))
    return str(caught.value)


def test_a_watchdog_that_cannot_be_confirmed_refuses_the_enable(rigs):
    words = refusal(rigs.arm("odrive-0.5", driver={"accept_risks": []}))
    assert "cannot be asked about its watchdog" in words and "add `no_watchdog` to `accept_risks`" in words
    words = refusal(rigs.arm("odrive-0.6", driver={"motors": {"elbow": {"endpoints": None}}}))
    assert "elbow (id 2): its watchdog cannot be set without `endpoints`" in words


def test_endpoints_of_another_firmware_are_never_written_to(rigs):
    bench = rigs.bench("odrive-0.6")
    other = {"motors": {"wrist": {"endpoints": endpoints_file(rigs.folder, "0.6.9")}}}
    assert "its `endpoints` are for 0.6.9" in refusal(rigs.arm("odrive-0.6", bench, driver=other))
    assert [bool(axis.parameters) for axis in bench.devices[0].axes] == [True, True, False]


def test_the_speed_limit_that_would_cut_the_torque_short_is_found(rigs):
    bench = rigs.bench("odrive-0.6")
    axis = bench.devices[0].axes[0]
    axis.parameters[axis.endpoints.torque_is_speed_limited] = b"\1\0\0\0"
    assert "`enable_torque_mode_vel_limit`" in refusal(rigs.arm("odrive-0.6", bench))


@pytest.mark.parametrize(("has", "said"), [("odrive-0.5", "odrive-0.6"), ("odrive-0.6", "odrive-0.5")])
def test_the_wrong_firmware_is_named(rigs, has, said):
    same = {"driver": {"bus": odrive(rigs.folder)["bus"]}}
    assert "Check `firmware`" in refusal(rigs.arm(said, rigs.bench(has, **same), **same))


def test_old_firmware_is_read_in_counts_until_its_first_enable_and_a_wrong_cpr_is_a_fault(rigs):
    arm = rigs.arm("odrive-0.5", rigs.bench("odrive-0.5"), driver={"motors": {"shoulder": {"cpr": 8192}}})
    assert arm.step(1).q == pytest.approx([2 * HOME[0], *HOME[1:]], abs=0.001)
    arm.enable()
    assert "Check `cpr`" in until_fault(arm, 0.05)[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", r"json:1: is not JSON"),
        ("[]", "is not laid out"),
        (json.dumps({"fw_version": "0.6.10", "hw_version": "4.4.58", "endpoints": {}}), "has no 'axis0"),
    ],
)
def test_a_file_of_endpoints_that_is_none_is_refused(rigs, text, words):
    (rigs.folder / "other.json").write_text(text)
    with pytest.raises(ConfigError, match=rf"driver.motors.elbow.endpoints: .*{words}"):
        rigs.config("odrive-0.6", driver={"motors": {"elbow": {"endpoints": "other.json"}}})


def database(version):
    """Found without importing odrive-can, which may open a bus of its own."""
    folder = importlib.util.find_spec("odrive_can").submodule_search_locations[0]
    return cantools.database.load_file(Path(folder, "dbc", f"odrive-cansimple-{version}.dbc"))


@pytest.mark.parametrize("version", ["0.5.6", "0.6.10"])
def test_cantools_with_the_dbc_drives_the_emulator(rigs, stack, version):
    dbc, port = database(version), odrive(rigs.folder)["bus"]
    bench = rigs.bench(f"odrive-{version[:3]}", driver={"bus": port})
    bus = stack.enter_context(can.Bus(port["channel"], "slcan", ignore_config=True, sleep_after_open=0))

    def send(name, remote=False, **signals):
        message = dbc.get_message_by_name(f"Axis3_{name}")
        data = None if remote else message.encode(signals)
        keys = {"is_extended_id": False, "is_remote_frame": remote, "data": data}
        bus.send(can.Message(arbitration_id=message.frame_id, **keys))

    def receive(name):
        wanted = dbc.get_message_by_name(f"Axis3_{name}")
        while (message := bus.recv(30)).arbitration_id != wanted.frame_id:
            pass
        return wanted.decode(message.data)

    def get(name):
        send(name, remote=True)
        return receive(name)

    send("Set_Controller_Mode", Control_Mode="TORQUE_CONTROL", Input_Mode="PASSTHROUGH")
    send("Set_Input_Torque", Input_Torque=0.125)
    send("Set_Axis_State", Axis_Requested_State="CLOSED_LOOP_CONTROL")
    assert get("Get_Bus_Voltage_Current")["Bus_Voltage"] == 24
    shaft = bench.shafts[2]
    eventually(lambda: shaft.on and shaft.torque == 0.125)
    bench.advance(0.11)
    assert receive("Heartbeat")["Axis_State"] == "CLOSED_LOOP_CONTROL"
    assert get("Get_Iq")["Iq_Setpoint"] > 0  # which also passes what came unasked
    turns = {"Pos_Estimate": shaft.q / math.tau, "Vel_Estimate": shaft.dq / math.tau}
    assert shaft.dq > 1 and get("Get_Encoder_Estimates") == pytest.approx(turns)
    if version == "0.6.10":
        assert [get("Get_Version")[f"Fw_Version_{part}"] for part in ("Minor", "Revision")] == [6, 10]
        assert get("Get_Torques")["Torque_Target"] == 0.125
        timeout = int.from_bytes(struct.pack("<f", 0.05), "little")
        for opcode, endpoint, value in (("WRITE", 301, timeout), ("WRITE", 300, 1), ("READ", 301, 0)):
            send("RxSdo", Opcode=opcode, Endpoint_ID=endpoint, Reserved=0, Value=value)
        assert receive("TxSdo")["Value"] == timeout
    else:
        bench.inject("overheat")
    bench.advance(0.11)
    beat = receive("Heartbeat")
    assert beat["Axis_State"] == "IDLE"
    assert beat["Axis_Error"] == ("WATCHDOG_TIMER_EXPIRED" if version == "0.6.10" else "OVER_TEMP")
