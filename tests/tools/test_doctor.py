"""`armd doctor`, against emulated motors."""

import json
import time

import pytest

from armd.drivers import serial_bus
from armd.drivers.motors import probe
from armd.tools import doctor
from support.programs.command import armd
from support.rigs.motors import HOME, JOINTS, every_family, motor_config


@pytest.fixture
def examine(rigs, monkeypatch):
    """The findings by subject, with a bus's under `wire`. The emulator's time passes with the clock's.

    The clock is as late as `lateness` says and no later, so that a busy machine changes no finding.
    """

    def examine(family, bench=None, seconds=1.0, lateness=(), denied=(), **changes):
        config, late = rigs.config(family, **changes), list(lateness)

        class Clock:
            def __init__(self, period, spin):
                self.deadline = 0

            def wait(self):
                if bench:
                    bench.advance(config.period)
                self.deadline = time.monotonic_ns()
                return 1, round(1e9 * late.pop()) if late else 0

        monkeypatch.setattr(doctor, "Clock", Clock)
        monkeypatch.setattr(doctor, "become_realtime", lambda *_: list(denied))
        findings = {}
        for level, subject, text in doctor.examine(config, seconds):
            subject = "wire" if subject in config.driver.traffic() else subject
            findings[subject] = findings.get(subject, "") + f"{level}: {text}\n"
        return findings

    return examine


def unwell(findings, level="problem"):
    return [subject for subject, text in findings.items() if f"{level}: " in text]


@every_family
def test_a_sound_arm_is_found_sound_and_nothing_is_energised(rigs, examine, family):
    bench, seen = rigs.bench(family), set()
    for device in bench.devices:
        device.hear = lambda data, hear=device.hear: (hear(data), seen.update(s.on for s in bench.shafts))
    findings = examine(family, bench, 0.3)
    assert (unwell(findings), seen) == ([], {False})
    assert "ok: in 30 cycles, 0 answers late or lost, 0 corrupt" in findings["wire"]
    assert "ok: a round trip takes" in findings["wire"]
    read = [float(findings[name].split(": at ")[1].split(" rad")[0]) for name in JOINTS]
    assert read == pytest.approx(HOME, abs=0.002)


@pytest.mark.parametrize("family", ["damiao", "dynamixel"])
def test_an_absent_motor_is_named_and_the_others_are_still_examined(rigs, examine, family):
    bench = rigs.bench(family)
    bench.inject("power_loss", motor="elbow")
    findings = examine(family, bench, 0.1)
    assert unwell(findings) == ["bus"]
    assert "no answer from elbow (id 2)" in findings["bus"]
    assert "ok: " in findings["wrist"] and "0 answers late or lost" in findings["wire"]


@pytest.mark.parametrize(("count", "level"), [(2, "warning"), (10, "problem")])
def test_corrupt_answers_are_counted(rigs, examine, count, level):
    bench = rigs.bench("dynamixel")
    bench.inject("corrupt", at=0.05, every=20, count=count)
    assert f"{level}: in 100 cycles, {count} answers late or lost" in examine("dynamixel", bench)["wire"]


def test_the_kernels_count_of_can_errors_is_included(rigs, tmp_path, monkeypatch):
    (statistics := tmp_path / "can0" / "statistics").mkdir(parents=True)
    (statistics / "rx_errors").write_text("3\n")
    (statistics / "tx_errors").write_text("4\n")
    monkeypatch.setattr(doctor, "INTERFACES", tmp_path)
    config = rigs.config("damiao", driver={"bus": {"interface": "socketcan", "channel": "can0"}})
    assert doctor._counts(config.driver)["can0"]["bad"] == 7


def test_a_short_silence_that_would_be_a_fault_is_a_problem(rigs, examine):
    bench = rigs.bench("damiao")
    bench.inject("drop", motor="wrist", at=0.05, count=7)
    findings = examine("damiao", bench, 0.3)
    assert "It was silent for 70 ms, which would be a fault" in findings["wrist"]
    assert "ok: " in findings["elbow"]


@pytest.mark.parametrize(
    ("heat", "words"), [(85, "85 °C. Let it cool to below 80 °C"), (130, "It reports: ")]
)
def test_a_hot_motor_is_a_problem(rigs, examine, heat, words):
    bench = rigs.bench("damiao")
    bench.inject("overheat", motor="elbow", at=0.05, temperature=heat)
    findings = examine("damiao", bench, 0.2)
    assert unwell(findings) == ["elbow"] and words in findings["elbow"]


def test_a_wrong_model_and_a_wrong_offset_go_on_their_motors_lines(rigs, examine):
    changes = {"driver": {"motors": {"elbow": {"model": "XM540-W270"}}}}
    limits = {"wrist": {"position": [-1, 1], "offset": 2.5}}
    findings = examine("dynamixel", rigs.bench("dynamixel"), 0.1, joints=limits, **changes)
    assert "it is an XM540-W150, not an XM540-W270" in findings["elbow"]
    assert "run `armd calibrate`" in findings["wrist"]
    assert "ok: " not in findings["elbow"] + findings["wrist"]


def test_a_slow_adapter_is_named_with_the_file_to_write(rigs, examine, tmp_path, monkeypatch):
    bench = rigs.bench("dynamixel")
    timer = tmp_path / (tmp_path / "dynamixel").resolve().name / "device" / "latency_timer"
    timer.parent.mkdir(parents=True)
    timer.write_text("16\n")
    monkeypatch.setattr(serial_bus, "TTYS", tmp_path)
    monkeypatch.setattr(probe, "_time", lambda group: setattr(group, "round_trip", 0.001) or [])
    advice = f"warning: The adapter's `latency_timer` is 16 ms: write 1 to {timer}"
    assert advice in examine("dynamixel", bench, 0.1)["wire"]


def test_an_adapter_that_is_pulled_out_meanwhile_is_a_problem(rigs, examine):
    bench = rigs.bench("link")
    bench.inject("unplug", at=0.05)
    assert "has gone" in examine("link", bench, 3.0)["bus"]


@pytest.mark.parametrize("family", ["damiao", "dynamixel"])
def test_it_leaves_a_running_arm_alone(rigs, examine, family):
    arm = rigs.holding(family)
    assert "another" in examine(family, seconds=0.1)["bus"]
    assert arm.pass_time(0.1).mode == "holding" and all(shaft.on for shaft in arm.bench.shafts)


@pytest.mark.parametrize(
    ("lateness", "words"),
    [
        ([0.002] * 50, "ok: 99 wake-ups in 100 were within 2000 µs"),
        ([0.003] * 50, "warning: 99 wake-ups in 100 were within 3000 µs"),
        ([0.11], "and the latest 110000 µs late: that would be a fault"),
    ],
)
def test_the_host_is_judged_against_the_period_and_the_stall(examine, lateness, words):
    findings = examine("link", lateness=lateness, denied=["no locked memory: raise `ulimit -l`"])
    assert words in findings["host"]
    assert "warning: the servo would have no locked memory: raise `ulimit -l`" in findings["host"]


def test_the_command_prints_its_findings_and_fails_on_a_problem(tmp_path):
    path = motor_config(tmp_path, "link", realtime={"priority": 0, "lock_memory": False})
    result = armd("doctor", path, "--seconds", 0.1, "--json")
    assert result.returncode == 1 and "armd: found" in result.stderr
    [bus] = [finding for finding in json.loads(result.stdout) if finding["subject"] == "bus"]
    assert bus["level"] == "problem" and "Plug it in, or start `armd emulate`" in bus["text"]
    assert "--seconds: 0 is not above 0" in armd("doctor", path, "--seconds", 0).stderr
