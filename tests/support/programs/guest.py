"""A real Linux kernel as an ordinary process (User-mode Linux), for SocketCAN and systemd.

It boots from the host's own files, read-only, with no network. It has one core and slow system calls:
run loops at 50 to 100 Hz there, and test behaviour, never timing.
"""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from armd.core.jit.cache import cache_folder

_PACKAGES = "apt-get install user-mode-linux kmod iproute2 systemd"
_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
SCRATCH = "/run/scratch"  # the one writable folder; the compiled kernels are copied into it

VCAN = """
for module in can-dev can can-raw vcan; do
    insmod "$(find /usr/lib/uml/modules -name $module.ko | head -n 1)"
done
ip link add vcan0 type vcan
ip link set vcan0 mtu 72 up
"""


def require_guest():
    """Skips where a package is missing, except in CI, which installs them and sets ARMD_REQUIRE_GUEST."""
    needed = ("linux.uml", "insmod", "ip", "systemd-analyze")
    if missing := [name for name in needed if not shutil.which(name, path=_PATH)]:
        complain = pytest.fail if os.environ.get("ARMD_REQUIRE_GUEST") else pytest.skip
        complain(f"the guest kernel needs {', '.join(missing)} (on Debian: {_PACKAGES})")


def _cache_in_use():
    """The cache's folders for the code as it is now. Older ones would only fill the guest's memory."""
    modules = [module for name, module in sys.modules.items() if name.startswith("armd.")]
    caches = [getattr(thing, "_cache", None) for module in modules for thing in vars(module).values()]
    folders = {getattr(cache, "cache_path", None) for cache in caches} - {None}
    return [folder for folder in folders if cache_folder() and Path(folder).is_dir()]


def run_in_guest(folder, script, timeout=900):
    """Run a shell script as the guest's init, and give what it printed. The guest ends when it does.

    The script may instead `exec` something that ends with `echo o > /proc/sysrq-trigger`. It finds this
    Python as $PYTHON. Load and `rehearse` a configuration first, so that the guest compiles nothing.
    """
    require_guest()
    init, log = folder / "init.sh", folder / "guest.log"
    passed = {name: os.environ[name] for name in ("ARMD_TEST_DATA", "LD_LIBRARY_PATH") if name in os.environ}
    passed |= {"PATH": _PATH, "PYTHON": sys.executable, "PYTHONDONTWRITEBYTECODE": "1", "HOME": SCRATCH}
    passed |= {"TMPDIR": SCRATCH, "ARMD_CACHE_DIR": f"{SCRATCH}/cache", "OPENBLAS_NUM_THREADS": "1"}
    init.write_text(
        "#!/bin/sh\n"
        f"export {' '.join(f'{name}={shlex.quote(value)}' for name, value in passed.items())}\n"
        "trap 'sync; echo o > /proc/sysrq-trigger; sleep 10' EXIT\n"
        "mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t tmpfs -o mode=755 run /run\n"
        "mkdir -p /dev/pts $ARMD_CACHE_DIR; mount -t devpts pts /dev/pts; ip link set lo up\n"
        f'for kept in {shlex.join(_cache_in_use())}; do cp -r "$kept" $ARMD_CACHE_DIR; done\n'
        f"{script}\n"
    )
    init.chmod(0o755)
    options = ["mem=2G", "rootfstype=hostfs", "rootflags=/", "ro", f"init={init}", f"uml_dir={folder}"]
    with log.open("wb") as out:
        guest = subprocess.Popen(
            ["linux.uml", *options, "con=null", "con0=null,fd:1", "quiet"],
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=out,
            start_new_session=True,
        )
    try:
        guest.wait(timeout)
    except subprocess.TimeoutExpired:
        os.killpg(guest.pid, signal.SIGKILL)
        guest.wait()
        pytest.fail(f"the guest had not ended after {timeout} s:\n{log.read_text(errors='replace')[-6000:]}")
    return log.read_text(errors="replace").replace("\r", "")
