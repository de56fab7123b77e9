import re
from pathlib import Path

from armd.config import load_config
from armd.daemon.supervisor.warmup import warm_up
from support.configs import write_config
from support.programs.guest import VCAN, require_guest, run_in_guest
from support.rigs import motors
from support.rigs.emulated import Bench


def test_the_can_families_run_on_a_real_kernel_in_classic_and_fd(tmp_path):
    require_guest()
    names = [f"panda_joint{k}" for k in range(1, 8)]
    sections = [
        motors.damiao(tmp_path, names[:2]),
        motors.damiao(tmp_path, names[2:4]),
        motors.odrive(tmp_path, names[4:6]),
        motors.canopen(tmp_path, names[6:]),
    ]
    buses = [section | {"bus": {"channel": f"vcan{k}"}} for k, section in enumerate(sections)]
    buses[0]["bus"]["data_bitrate"] = 5_000_000
    path = write_config(
        tmp_path,
        rate=50,
        controller={"omega": 5},
        gravity=[0, 0, 0],
        rigid=True,
        driver={"type": "multi", "buses": buses, "emulator": {"gears": False}},
    )
    warm_up(load_config(path))
    Bench(load_config(path))  # compiles the plant, and opens nothing
    log = run_in_guest(
        tmp_path,
        f"""{VCAN}
        for k in 1 2 3 4; do ip link add vcan$k type vcan; ip link set vcan$k mtu 16; done
        for k in 1 2 3; do ip link set vcan$k up; done
        PYTHONPATH={Path(__file__).parents[2]} $PYTHON -u {Path(__file__).with_name("vcan_bench.py")} {path}
        """,
    )
    saw = dict(re.findall(r"^SAW ([\w ]+): (.*)", log, re.MULTILINE))
    expected = {
        "absent": "no such CAN interface",
        "down": "the interface is down. Run `ip link set vcan4 up",
        "no FD": "does not take FD frames",
        "taken": "another armd has it open",
        "move": "^done +near",
        "frames": "^FD, classic, classic, classic$",
        "bad": "^0$",
        "fault": r"vcan2: the interface is down.*\(the bus of panda_joint5, panda_joint6\)",
        "again": "holding",
        "safe": "damps damps damps damps off off off",
    }
    assert [name for name, words in expected.items() if not re.search(words, saw.get(name, ""))] == [], log
