"""Trajectory files as people save them: the clean file's numbers, or a message that names the cause."""

import json
import math

import numpy as np
import pytest
import yaml

from armd.core import InputError
from armd.tools.trajectory_files.reading import read_trajectory
from armd.tools.trajectory_files.trajectory import JointUnits
from armd.tools.trajectory_files.units import Assumed

AXES = [
    JointUnits("shoulder_pan", False, -3, 3),
    JointUnits("épaule", False, -math.inf, math.inf),
    JointUnits("ram", True, 0, 1),
]
NAMES = [axis.name for axis in AXES]
TIMES = [0, 0.5, 1.25]
Q = np.array([[0, math.pi / 2, 0.1], [math.pi / 4, math.pi / 8, 0.25], [-math.pi / 6, 0, 0.001]])
HEADER = "time,shoulder_pan,épaule,ram"
ROWS = "".join(f"{t},{a},{b},{c}\n" for t, (a, b, c) in zip(TIMES, Q.tolist(), strict=True))
CSV = f"{HEADER}\n{ROWS}"
DEGREES = "0,0,90,100\n500,45,22.5,250\n1250,-30,0,1\n"
POINTS = [{"time_from_start": t, "positions": q} for t, q in zip(TIMES, Q.tolist(), strict=True)]
MESSAGE = {"joint_names": NAMES, "points": POINTS}


def echo(stamp=0, parts=("sec", "nanosec"), q=Q, cut=()):
    """As `ros2 topic echo` prints a JointTrajectory, with the joints in another order."""
    points = [
        {
            "positions": row[::-1],
            "velocities": [],
            "accelerations": [],
            "effort": [],
            "time_from_start": dict(zip(parts, (int(t), int(t % 1 * 1e9)), strict=True)),
        }
        for t, row in zip(TIMES, q.tolist(), strict=True)
    ]
    header = {"stamp": {"sec": stamp, "nanosec": 0}, "frame_id": ""}
    message = {"header": header, "joint_names": NAMES[::-1], "points": [*points, *cut]}
    return yaml.safe_dump(message, sort_keys=False) + "---\n"


def timed(*times):
    return (
        HEADER
        + "\n"
        + "".join(f"{t},{row.partition(',')[2]}\n" for t, row in zip(times, ROWS.split(), strict=True))
    )


@pytest.fixture
def read(tmp_path):
    def read(content, suffix="csv", assumed=(), message=None):
        path = tmp_path / f"wave.{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        trajectory = read_trajectory(path, AXES, Assumed(*assumed), message)
        trajectory.check_order()
        return trajectory

    return read


def assert_clean(trajectory):
    assert trajectory.times.tolist() == TIMES
    assert trajectory.q == pytest.approx(Q, abs=1e-15)


TABLES = {
    "clean": CSV,
    "semicolons and decimal commas": CSV.replace(",", ";").replace(".", ","),
    "tabs": CSV.replace(",", "\t"),
    "tabs and decimal commas": CSV.replace(",", "\t").replace(".", ","),
    "spaces after a NumPy header": "# " + CSV.replace(",", "  "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CSV.split()),
    "quoted decimal commas": "".join('"' + line.replace(",", '","') + '"\n' for line in CSV.split()).replace(
        ".", ","
    ),
    "a title": 'sep=,\nTime, ram and "all that\nExported 1.2.2026,,,\n\n' + CSV,
    "empty rows and comments": "\n" + CSV.replace("\n", "\n,,,\n\n# a note, with a comma\n"),
    "padded": CSV.replace(",", " , ").replace("\n", " ,,\n"),
    "another case": "TIME,Shoulder Pan,ÉPAULE,Ram\n" + ROWS,
    "another order": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CSV.split()),
    "units in brackets": "time [ms],shoulder_pan [deg],épaule (°),ram [mm]\n" + DEGREES,
    "units as suffixes": "time_ms,shoulder_pan_deg,épaule in degrees,ram/mm\n" + DEGREES,
    "a bare degree sign": "t (ms),shoulder_pan°,épaule °,ram mm\n" + DEGREES,
    "a row of units": f"{HEADER}\nms,[deg],deg,mm\n{DEGREES}",
    "a row of no units": f"{HEADER}\ns,-,[-],\n{ROWS}",
    "units in the cells": f"{HEADER}\n0,0,pi/2,0.1\n.5,45°,22.5 deg,0.25\n1.25,−30 deg,+0,1e-3\n",
    "numbered": "t,q1,q2,q3\n" + ROWS,
    "numbered from 0": "t,q[0],q[1],q[2]\n" + ROWS,
    "a recording's export": "time,ref.q[shoulder_pan],ref.q[épaule],ref.q[ram]\n" + ROWS,
    "late times": timed(12.3, 12.8, 13.55),
    "negative times": timed(-1, -0.5, 0.25),
    "Unix times": timed("1790000000.123", "1790000000.623", "1790000001.373"),
    "times of day": timed("9:59:59.5", "10:00:00", "10:00:00.75"),
}
MESSAGES = {
    "clean.json": json.dumps(MESSAGE, ensure_ascii=False),
    "tabs.json": "\n" + json.dumps(MESSAGE, indent="\t"),
    "quoted numbers.json": json.dumps(json.loads(json.dumps(MESSAGE), parse_float=str, parse_int=str)),
    "a comment and a trailing comma.json": "// wave\n" + json.dumps(MESSAGE)[:-1] + ",}",
    "a bare list.json": json.dumps(POINTS),
    "a goal.json": json.dumps(
        {"trajectory": MESSAGE, "path_tolerance": [], "goal_time_tolerance": {"sec": 0}}
    ),
    "clean.yaml": yaml.safe_dump(MESSAGE, allow_unicode=True).replace("0.001", "1e-3"),
    "on one line.yaml": yaml.safe_dump(MESSAGE, default_flow_style=True, width=9999),
    "ROS 2.yaml": echo(),
    "ROS 1.txt": echo(parts=("secs", "nsecs")),
    "repeated.yaml": "WARNING: topic [/a] does not appear to be published yet\n"
    + echo(1)
    + "A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n"
    + echo(2),
}


@pytest.mark.parametrize("form", TABLES)
def test_each_form_of_a_table_gives_the_clean_numbers(read, form):
    assert_clean(read(TABLES[form]))


@pytest.mark.parametrize("form", MESSAGES)
def test_each_form_of_a_message_gives_the_clean_numbers(read, form):
    assert_clean(read(MESSAGES[form], form.rpartition(".")[2]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "windows-1252"])
def test_encodings_and_line_ends_change_nothing(read, encoding):
    for suffix, text in (("csv", CSV), ("json", MESSAGES["clean.json"]), ("yaml", MESSAGES["clean.yaml"])):
        assert_clean(read(("\n" + text).replace("\n", "\r\n").encode(encoding), suffix))


def test_velocities_and_accelerations_are_known_by_a_word_or_by_their_unit(read):
    header = (
        "ram_vel,dq[shoulder_pan],épaule [rpm],ram [mm/s²],shoulder_pan acc [deg/s^2],acceleration épaule"
    )
    trajectory = read(f"{HEADER},{header}\n0,0,0,0,1,2,60,4,180,6\n")
    assert trajectory.dq[0] == pytest.approx([2, math.tau, 1])
    assert trajectory.ddq[0] == pytest.approx([math.pi, 6, 0.004])
    (point,) = trajectory.points(speed=0.5)
    assert (point["velocities"][0], point["accelerations"][1]) == (1, 1.5)


def test_options_give_the_units_that_the_file_leaves_out(read):
    assert_clean(read(f"time [ms],shoulder_pan,épaule,ram\n{DEGREES}", assumed=(True, True)))
    assert_clean(read(f"time,shoulder_pan [rad],épaule [rad],ram\n{ROWS}", assumed=(True, False)))
    assert_clean(read(echo(q=Q * [180 / math.pi, 180 / math.pi, 1]), "yaml", assumed=(True, False)))


def test_time_from_start_is_never_shifted(read):
    assert read(timed(1, 2, 3).replace("time", "Time from start")).times.tolist() == [1, 2, 3]


def test_what_was_left_out_or_looks_wrong_is_noted(read):
    assert read(CSV).notes == []
    notes = read(f"{HEADER},gripper\n100,0,90,0,1\n200,0,45,0,1\n").notes
    for note, words in zip(notes, ["first, 100 s", "`time [ms]`", "'gripper'", "add --degrees"], strict=True):
        assert words in note


def test_one_of_several_messages_can_be_chosen(read):
    assert_clean(read(echo(q=0 * Q) + echo(), "yaml", message=2))
    with pytest.raises(InputError, match="no message 3; it holds 2"):
        read(echo(q=0 * Q) + echo(), "yaml", message=3)


def test_waypoints_have_no_times(read):
    shared = "waypoints:\n- &rest [0, 1, 0.5]\n- [1, 1, 0.5]\n- *rest\n"
    for trajectory in (read(shared, "yaml"), read("shoulder_pan,épaule,ram\n0,1,0.5\n1,1,0.5\n0,1,0.5")):
        assert trajectory.q.tolist() == [[0, 1, 0.5], [1, 1, 0.5], [0, 1, 0.5]]
        with pytest.raises(InputError, match="--fastest"):
            trajectory.points()


BOMB = "a0: &a0 [1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(30))
REFUSED = [
    ("csv", " \n", "wave.csv: is empty"),
    ("csv", ROWS, f"should be like: {HEADER}"),
    ("csv", HEADER, ":1: there are no rows"),
    ("csv", CSV.replace("épaule", "elbow"), ":1: no column holds the positions of épaule"),
    ("csv", f"{HEADER},ram_vel\n0,0,0,0,0", "velocities of shoulder_pan, épaule"),
    ("csv", f"{HEADER},Ram\n0,0,0,0,0", "'ram' and 'Ram' hold the same"),
    ("csv", "t,q1,q2,q3,q4\n0,0,0,0,0", "no column holds"),
    ("csv", CSV.replace("ram", "ram [deg]"), "'deg' is no unit"),
    ("csv", CSV.replace("ram", "ram [%]"), "unit '%', which armd does not know"),
    ("csv", CSV.replace("ram", "ram [in]"), "unit 'in', which armd does not know"),
    ("csv", CSV.replace(".", ","), ":2: has 7 cells, but the header has 4. With decimal commas"),
    ("csv", CSV + "2,0.1", ":5: has 2 cells"),
    ("csv", CSV + "2,0,,0", ":5: épaule: is empty"),
    ("csv", CSV + "2,0,nan,0", ":5: épaule: should be a number, not 'nan'"),
    ("csv", CSV + "2,0,0,1 deg", ":5: ram: should be a number"),
    ("csv", CSV + "1:30,0,0,0", ":5: time: should be a number"),
    ("csv", CSV + '2,0,0,"0\n3,0,0,0\n', ":5: is not valid CSV"),
    ("csv", timed(0, 2, 1), ":4: its time, 1 s, is not after the 2 s"),
    ("csv", timed(5, 6, 6), ":4: its time, 6 s, is not after the 6 s"),
    ("csv", CSV.replace(",", ";") + "2;0,5;0;0", ":5: '0,5' has a comma, but"),
    ("csv", "t;q1;q2;q3\n0;0;0;0\n1.500;1;1;0", ":3: '1.500' could have decimals or thousands"),
    (
        "csv",
        f"{HEADER}\n{DEGREES}",
        ":3: shoulder_pan: 45 rad is outside its limits of -3 to 3. If the file is in deg",
    ),
    ("csv", f"{HEADER}\n0,0,0,250", "add --millimetres"),
    ("yaml", echo(cut=["..."]), "--full-length"),
    ("yaml", "points: '<sequence type: trajectory_msgs/msg/JointTrajectoryPoint, length: 3>'", "--no-arr"),
    ("yaml", echo() + echo(q=0 * Q), "2 different messages. Choose one with --message"),
    ("yaml", echo().replace("joint_names", "joint_name"), "Did you mean 'joint_names'?"),
    ("yaml", echo().replace("- ram", "- rod"), "joint_names: 'rod' is no joint"),
    ("yaml", echo().replace("effort: []", "effort: [1]"), ":11: points[0].effort"),
    ("yaml", echo().replace("nanosec", "msec"), "time_from_start: 'msec' is not a known key"),
    ("yaml", "units: deg\n" + echo(), "'units' is not a known key"),
    ("yaml", "points:\n- positions: [0,5, 1, 0]", ":2: points[0].positions: has 4 entries"),
    (
        "yaml",
        "points:\n- positions: [0, 1, 0]\n  positions: [0, 2, 0]",
        ":3: the key 'positions' is given twice",
    ),
    ("yaml", "points:\n\t- positions: [0, 1, 0]", ":2: is not valid YAML: this line is indented with a tab"),
    ("yaml", "points: !!python/object/apply:list []", "has the tag"),
    ("yaml", "points: &a [*a]", "no anchor before it"),
    ("yaml", "points: []", "has no points"),
    ("yaml", "hello", "is no trajectory"),
    ("yaml", BOMB, "once its aliases are expanded"),
    ("yaml", "points: " + "[" * 100_000, "nest"),
    ("json", "[" * 100_000, "too deeply nested"),
    ("json", json.dumps(MESSAGE, indent=1)[:-40], "is not valid JSON"),
    ("json", '{"points": [], "points": []}', "'points' is given twice"),
    (
        "json",
        '[{"time_from_start": 1, "positions": [0, true, 0]}]',
        "an entry should be a number, not 'True'",
    ),
    ("json", '[{"time_from_start": 1, "positions": [0, NaN, 0]}]', "not 'NaN'"),
    ("json", json.dumps([*POINTS, {"positions": [0, 0, 0]}]), "points[3].time_from_start: is missing"),
    ("json", json.dumps([POINTS[0] | {"accelerations": [0, 0, 0]}]), "need velocities too"),
]


@pytest.mark.parametrize(("suffix", "content", "words"), REFUSED, ids=[words for *_, words in REFUSED])
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(read, suffix, content, words):
    with pytest.raises(InputError) as caught:
        read(content, suffix)
    assert words in str(caught.value) and f"wave.{suffix}" in str(caught.value)
