import errno
import json
import math
import os
import resource
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory

from armd.client import Refused
from armd.core.errors import InputError
from armd.daemon.ipc.journal import RingBuffer
from armd.daemon.recording import contents, read_recording, recorder
from armd.daemon.recording.replay import replay
from support.programs.waiting import eventually
from support.recordings import PATIENT, files, recorder_of, recorder_pid, replays_whole, shut_down

GOAL, BACK = [0.6, -0.4, 0.9], [-0.3, 0.5, 0.2]


def _ticks_by_library(path):
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        return [message.sequence for _, _, message in reader.iter_messages(["/tick"])]


def _wander(arm, flight, rounds):
    for k in range(rounds):
        arm.move_joint(BACK if k % 2 else GOAL)
        arm.step(250)
        flight.poll()


def test_a_ros_decoder_reads_the_ticks_that_the_client_saw(inline):
    arm = inline("planar3r", recording={})
    flight = recorder_of(arm)
    arm.enable()
    arm.move_joint(GOAL).wait()
    past = arm.history()
    flight.finish()
    with files("run")[0].open("rb") as file:
        reader = make_reader(file, decoder_factories=[DecoderFactory()])
        ticks = [found.decoded_message for found in reader.iter_decoded_messages(["/tick"])]
        blobs = [found.decoded_message for found in reader.iter_decoded_messages(["/replay/order"])]
    assert [list(tick.sensed_q) for tick in ticks] == past.q
    assert [list(tick.tau) for tick in ticks] == past.tau
    assert [list(tick.pose_position) for tick in ticks] == [pose["position"] for pose in past.pose]
    assert [tick.inputs_feedback_powered for tick in (ticks[0], ticks[-1])] == [False, True]
    assert [(blob.order, blob.tick) for blob in blobs] == [(0, 1), (1, 1)]


def test_requests_replies_events_and_the_configuration_are_kept(inline):
    arm = inline("planar3r", recording={}, rate=500)
    flight = recorder_of(arm)
    with pytest.raises(Refused):
        arm.move_joint(GOAL)
    arm.enable()
    arm.send(b"\xc1")
    with pytest.raises(Refused):
        arm.move_joint([math.nan, 0, 0])
    arm.move_joint(GOAL).wait()
    arm.disable()
    arm.step(2)
    flight.finish()
    recording = read_recording(files("run")[0])
    moves = [note for note in recording.requests if note.get("request", {}).get("op") == "move_joint"]
    assert [(note["request"]["q"], note["reply"]["ok"]) for note in moves] == [(GOAL, False), (GOAL, True)]
    odd = [note for note in recording.requests if "frame_base64" in note]
    assert [note["reply"]["error"]["code"] for note in odd] == ["bad_request"] * 2
    assert [{k: v for k, v in event.items() if k != "time"} for event in recording.events] == arm.events
    assert (recording.configuration["rate"], recording.gaps, files("fault")) == (500, [], [])


def test_files_rotate_within_their_cap_and_each_replays_by_itself(inline):
    arm = inline("planar3r", recording={"file_megabytes": 0.2, "total_megabytes": 1})
    flight = recorder_of(arm)
    arm.enable()
    flight.poll()
    stranger = files("run")[0].with_name("planar3r.run-mine.txt")
    stranger.write_text("not armd's")
    _wander(arm, flight, 60)
    flight.finish()
    kept = files("run")
    assert len(kept) >= 3 and "-000001-" not in kept[0].name and stranger.exists()
    assert sum(path.stat().st_size for path in kept) < 1.15e6  # a file ends after the batch that fills it
    numbers = [number for path in kept for number in _ticks_by_library(path)]
    assert numbers == list(range(numbers[0], arm.state().tick + 1))
    assert all(read_recording(path).snapshots[0].plans for path in kept)  # each begins in mid-motion
    assert all(map(replays_whole, kept))


def test_a_fault_saves_the_last_ten_seconds_with_no_recording_section(served):
    arm = served("planar3r")
    arm.enable()
    arm.move_joint(GOAL, duration=60)
    fault_time = arm.step(30_000).time
    arm.estop()
    arm.step(30_000)
    shut_down(arm)
    (path,) = files("fault")
    recording = read_recording(path)
    assert fault_time - 15 < recording.ticks["time"][0] <= fault_time - 10
    assert recording.modes()[-1] == "fault" and recording.gaps == [] == files("run")
    assert [event["fault"] for event in recording.events if "fault" in event] == ["`estop` was requested"]
    assert replays_whole(path)


def test_only_so_many_faults_are_kept(inline):
    arm = inline("planar3r", rate=100, recording={"continuous": False, "faults_kept": 2})
    flight = recorder_of(arm)
    arm.enable()
    for _ in range(4):
        arm.estop()
        for _ in range(2):
            arm.step(120)
            flight.poll()
        arm.reset()
    assert [path.name.split("-")[1] for path in files("fault")] == ["000003", "000004"]


def test_the_death_of_the_servo_is_saved_as_a_fault(served):
    arm = served("planar3r")
    arm.enable()
    last = arm.step(100).tick
    os.kill(arm.stats().pids["servo"], signal.SIGKILL)
    assert arm.daemon.process.wait(120) == 1
    assert _ticks_by_library(files("fault")[0]) == list(range(last + 1))


def test_the_library_opens_the_file_of_a_killed_recorder_and_the_next_marks_the_gap(served):
    arm = served("planar3r", recording={})
    arm.enable()
    arm.move_joint(GOAL, duration=20)
    arm.step(5000)
    os.kill(recorder_pid(arm.daemon), signal.SIGKILL)
    arm.step(8000)
    shut_down(arm)
    killed, later = files("run")
    assert len(_ticks_by_library(killed)) > 2000
    assert [gap["why"] for gap in read_recording(killed).gaps] == ["the recorder had not finished the file"]
    recording = read_recording(later)
    assert "restarted" in recording.gaps[0]["why"]
    assert {*_ticks_by_library(killed), *_ticks_by_library(later)} >= set(range(13_000))
    result = replay(recording)
    assert len(result.rows) > 4000 and result.first_other is None


def test_the_library_opens_a_file_at_every_moment_of_its_writing(inline, monkeypatch, tmp_path):
    arm = inline("planar3r", rate=100, recording={})
    flight, pwrite, seen = recorder_of(arm), os.pwrite, []
    flight.poll()

    def write_a_page_at_most(file, data, offset):
        done = pwrite(file, data[:4096], offset)
        seen.append(len(_ticks_by_library(files("run")[0])))
        return done

    monkeypatch.setattr(os, "pwrite", write_a_page_at_most)
    arm.enable()
    _wander(arm, flight, 2)
    flight.finish()
    assert len(seen) > 10 and seen == sorted(seen) and seen[-1] == 501


def test_a_file_cut_or_damaged_anywhere_gives_what_is_left_and_says_so(inline, tmp_path):
    arm = inline("planar3r", rate=200, recording={})
    flight = recorder_of(arm)
    arm.enable()
    _wander(arm, flight, 4)
    flight.finish()
    whole, other = files("run")[0].read_bytes(), tmp_path / "other.mcap"
    expected, lengths = read_recording(files("run")[0]).ticks["tau"], set()
    for size in range(0, len(whole) - 3000, len(whole) // 40):
        other.write_bytes(whole[:size])
        try:
            recording = read_recording(other)
        except InputError:
            assert not lengths  # only while the header is cut
            continue
        lengths.add(len(recording))
        assert recording.gaps[-1]["why"] == "the file is cut off"
        assert np.array_equal(recording.ticks["tau"], expected[: len(recording)])
    assert lengths >= {251, 501, 751}
    middle = len(whole) * 2 // 3
    other.write_bytes(whole[:middle] + bytes(64) + whole[middle + 64 :])
    recording = read_recording(other)
    assert (len(recording), recording.gaps[0]["why"]) == (751, "a part of the file is damaged")


def test_a_changed_header_is_refused_and_a_lost_first_chunk_costs_only_its_own_ticks(inline, tmp_path):
    arm = inline("planar3r", rate=200, recording={})
    flight = recorder_of(arm)
    arm.enable()
    _wander(arm, flight, 2)
    flight.finish()
    whole, other = files("run")[0].read_bytes(), tmp_path / "other.mcap"
    other.write_bytes(whole.replace(b'"offset":12,', b'"offset":20,', 1))
    with pytest.raises(InputError, match="its header is damaged"):
        read_recording(other)
    inside = whole.index(b"zstd") + 1000
    other.write_bytes(whole[:inside] + bytes(64) + whole[inside + 64 :])
    recording = read_recording(other)
    assert recording.ticks["tick"].tolist() == list(range(251, 501))
    assert [(gap["tick"], gap["why"]) for gap in recording.gaps] == [(0, "a part of the file is damaged")]


def test_a_later_format_and_a_foreign_file_are_refused(inline, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(contents, "FORMAT", 2)
        recorder_of(inline("planar3r", recording={})).finish()
    with pytest.raises(InputError, match="has format 2, and this armd reads up to 1"):
        read_recording(files("run")[0])
    with pytest.raises(InputError, match="is not an MCAP file"):
        read_recording(__file__)


def test_a_recorder_that_falls_behind_marks_what_it_lost_and_replay_goes_on_after_it(inline):
    arm = inline("planar3r", rate=100, recording={})
    flight = recorder_of(arm)
    arm.enable()
    _wander(arm, flight, 1)
    arm.step(2000)
    flight.poll()
    _wander(arm, flight, 2)
    flight.finish()
    recording = read_recording(files("run")[0])
    (gap,) = recording.gaps
    assert (gap["tick"], gap["ticks"] + len(recording)) == (251, arm.state().tick + 1)
    result = replay(recording)
    assert (len(result.rows), result.first_other) == (251 + 500, None)
    assert "ticks are missing" in result.warnings[0]


def test_recording_resumes_after_a_full_disk_and_marks_the_gap(inline, monkeypatch, caplog):
    arm = inline("planar3r", recording={})
    flight = recorder_of(arm)
    arm.enable()
    _wander(arm, flight, 1)

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(recorder, "_RETRY_AFTER", 0.0)
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", full)
        _wander(arm, flight, 3)
    _wander(arm, flight, 1)
    flight.finish()
    before, after = files("run")
    assert caplog.text.count("No space left") == 1
    assert (_ticks_by_library(before), _ticks_by_library(after)[0]) == (list(range(251)), 1001)
    assert [(gap["tick"], gap["ticks"]) for gap in read_recording(after).gaps] == [(251, 750)]
    assert replays_whole(after)


def test_a_disk_that_is_full_or_stuck_does_not_touch_control(served):
    arm = served("planar3r", lockstep=False, rate=100, recording={}, safety=PATIENT)
    pid = eventually(lambda: files("run") and recorder_pid(arm.daemon))
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, 1))
    arm.enable()
    assert arm.move_joint(GOAL).wait().outcome == "done"
    os.kill(pid, signal.SIGSTOP)
    try:
        assert arm.move_joint(BACK).wait().outcome == "done"
    finally:
        os.kill(pid, signal.SIGCONT)


@pytest.mark.parametrize("replaced", [False, True])
def test_a_plan_too_long_for_the_journal_is_taken_from_the_pool(inline, replaced):
    arm = inline("planar3r", recording={})
    flight = recorder_of(arm)
    arm.enable()
    times, start = np.linspace(0, 9, 9001), np.array(arm.state().q)
    points = [
        {"time_from_start": t, "positions": start + 0.1 * (1 - math.cos(t * math.tau / 9)) ** 2}
        for t in times
    ]
    arm.follow(points, smoothing=0)
    arm.step(100 if replaced else 9100)
    if replaced:
        arm.stop()
        arm.step(100)
        arm.move_joint(GOAL).wait()
    flight.finish()
    (path,) = files("run")
    recording = read_recording(path)
    assert len(recording.orders[1].plans[0].knots) > 8000
    assert bool(recording.gaps) == replaced and replays_whole(path)


def test_a_tape_gives_every_entry_across_its_wrap_or_says_that_it_lost_some():
    tape = RingBuffer(64)
    for k in range(100):
        entries = [[k, "x" * (k % 17)], [k]]
        for entry in entries:
            tape.append(entry)
        assert tape.take() == entries
    for k in range(40):
        tape.append([k])
    assert (tape.take(), tape.take()) == (None, [])


def _resident_megabytes(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("RssAnon:")[1].split()[0]) / 1024


@pytest.mark.skipif(not os.environ.get("ARMD_THOROUGH"), reason="ten minutes of real time: ARMD_THOROUGH=1")
def test_ten_minutes_at_a_kilohertz_lose_no_tick_with_flat_memory(served):
    arm = served("panda", lockstep=False, recording={}, safety=PATIENT)
    home, pid, memory = np.array(arm.state().q), recorder_pid(arm.daemon), []
    arm.enable()
    while (now := arm.state()).tick < 600_000:
        if now.mode != "holding":  # a busy host can stall the loop for longer than any motion bears
            time.sleep(1)
            arm.reset()
            arm.enable()
        arm.move_joint(home + 0.4 * (len(memory) % 2), duration=3).wait()
        memory.append(_resident_megabytes(pid))
    seconds = sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")
    shut_down(arm)
    recordings = [read_recording(path) for path in files("run")]
    numbers = np.concatenate([recording.ticks["tick"] for recording in recordings])
    half, size = len(memory) // 2, sum(path.stat().st_size for path in files("run"))
    figures = {"ticks": len(numbers), "bytes": size, "cpu_seconds": seconds, "megabytes": memory[10::20]}
    print(json.dumps(figures | {"gaps": [gap for recording in recordings for gap in recording.gaps]}))
    assert np.array_equal(numbers, np.arange(len(numbers))) and len(numbers) >= 600_000
    assert [recording.gaps for recording in recordings] == [[]] * len(recordings)
    assert max(memory[half:]) < max(memory[:half]) + 5


@pytest.mark.parametrize("resets", [False, True])
def test_estops_never_displace_the_file_of_another_fault(inline, resets):
    arm = inline("rpp", rate=100, controller={"omega": 8}, recording={"continuous": False, "faults_kept": 2})
    recorder = recorder_of(arm)
    arm.enable()
    arm.step(10)
    arm.servo.cycle(20, 0)
    for _ in range(6):
        for _ in range(2):
            arm.step(110)
            recorder.poll()
        if resets:
            arm.reset()
        arm.estop()
    real, *estops = files("fault")
    assert any("stalled" in event.get("fault", "") for event in read_recording(real).events)
    assert real.name.endswith("Z.mcap") and len(estops) == 2 * resets
