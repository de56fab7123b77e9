"""Running a user's tests, with armd's fixture and nothing of this suite's."""

import os
import subprocess
import sys


def run_pytest(folder):
    """What pytest prints for the tests in this folder, which must pass."""
    command = [sys.executable, "-m", "pytest", "-p", "armd"]  # the entry point
    alone = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(command, cwd=folder, env=alone, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout
    return done.stdout
