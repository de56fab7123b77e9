import re
import shlex
import subprocess
import sys
from pathlib import Path

import armd.core
from armd.config import load_config
from armd.daemon.supervisor.warmup import warm_up
from support.configs import write_config
from support.programs.command import armd as run_armd
from support.programs.guest import require_guest, run_in_guest

UNIT = "etc/systemd/system/armd@.service"
PATIENCE = 12  # the guest is slow, and on a busy host it stalls for seconds


def installed(folder):
    result = run_armd("install", "--root", folder)
    assert result.returncode == 0, result.stderr
    return folder / UNIT


def test_install_keeps_an_edited_unit_unless_it_is_forced(tmp_path):
    unit = installed(tmp_path)
    shipped = unit.read_text()
    assert f'ExecStart="{sys.executable}" -P -m armd.cli run' in shipped
    unit.write_text("edited")
    refused = run_armd("install", "--root", tmp_path)
    assert (refused.returncode, unit.read_text()) == (1, "edited")
    assert "--force" in refused.stderr
    assert run_armd("install", "--root", tmp_path, "--force").returncode == 0
    assert unit.read_text() == shipped


def test_systemd_finds_no_fault_in_the_unit_and_little_exposure(tmp_path):
    require_guest()
    unit = installed(tmp_path).rename(tmp_path / "armd@left.service")
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verdict.returncode, verdict.stdout + verdict.stderr) == (0, "")
    rating = subprocess.check_output(["systemd-analyze", "security", "--offline=true", unit], text=True)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", rating)[1]) <= 3.0


def _open_to_all(path):
    """Shell lines that let any user of the guest reach a path below a private folder, such as /root."""
    closed = [folder for folder in path.parents if not folder.stat().st_mode & 0o001]
    if not closed:
        return ""
    top = shlex.quote(str(closed[-1]))
    return (
        f"if [ ! -e {top}/.opened ]; then mkdir /run/held; mount --bind {top} /run/held\n"
        f"mount -t tmpfs -o mode=755 top {top}; touch {top}/.opened\n"
        f'for each in /run/held/* /run/held/.[!.]*; do [ -d "$each" ] || continue\n'
        f'mkdir {top}/"${{each##*/}}"; mount --bind "$each" {top}/"${{each##*/}}"; done\n'
        f"umount -l /run/held; rmdir /run/held; fi\n"
    )


def test_the_shipped_unit_lives_its_whole_life_under_real_systemd(tmp_path):
    require_guest()
    safety = {"stall": 3.0, "gateway_timeout": 60, "late_share": 1, "tracking_error": 2, "overspeed": 20}
    config = write_config(tmp_path, "planar3r", rate=50, controller={"omega": 4}, safety=safety)
    warm_up(load_config(config))
    units = installed(tmp_path).parent
    (units / "armd@.service.d").mkdir()
    (units / "armd@.service.d" / "guest.conf").write_text(
        "[Unit]\nDefaultDependencies=no\n"
        f"[Service]\nSlice=-.slice\nWatchdogSec={PATIENCE}\nStandardOutput=append:/run/daemon.log\n"
        "Environment=PYTHONDONTWRITEBYTECODE=1\nPrivateTmp=no\n"  # the code under test may lie in /tmp
    )
    (units / "bench.service").write_text(
        "[Unit]\nDefaultDependencies=no\n"
        f"[Service]\nType=oneshot\nStandardOutput=tty\nEnvironment=PATIENCE={PATIENCE}\n"
        f"ExecStart=-{sys.executable} -u /run/bench.py\n"
        "ExecStart=/bin/sh -c 'cat /run/daemon.log; sleep 1; echo o > /proc/sysrq-trigger'\n"
    )
    code = Path(armd.core.__file__).parents[1]
    log = run_in_guest(
        tmp_path,
        f"""
        cp -r {units} /run/units; cp {Path(__file__).with_name("bench.py")} /run/bench.py
        mkdir -p /run/etc/armd; cp -a /etc/passwd /etc/group /etc/nsswitch.conf /etc/ld.so.cache /run/etc
        cp {config} /run/etc/armd/left.yaml; cp {tmp_path}/etc/sysusers.d/armd.conf /run/armd.conf
        mount --bind /run/etc /etc; systemd-sysusers /run/armd.conf; systemd-id128 new > /etc/machine-id
        mount -t tmpfs -o mode=755 var /var; mkdir -p /var/cache/armd /var/lib /var/tmp
        mv $ARMD_CACHE_DIR /var/cache/armd/left; unset ARMD_CACHE_DIR
        {"".join(map(_open_to_all, (Path(sys.executable).resolve(), Path(sys.prefix), code)))}
        export SYSTEMD_UNIT_PATH=/run/units SYSTEMD_GENERATOR_PATH=/nonexistent
        exec /lib/systemd/systemd --unit=bench.service
        """,
    )
    stages = ["ready", "move", "frozen servo", "watchdog", "restart as disabled", "clean stop"]
    assert re.findall(r"^SAW ([a-z ]+)", log, re.MULTILINE) == stages, log[-8000:]
    assert "the servo made no progress" in log
