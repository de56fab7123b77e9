import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core.errors import NumbaError

from armd.core.jit.compile import inline, kernel

pytestmark = pytest.mark.quick


def test_a_kernel_that_allocates_does_not_compile_however_deep_the_allocation_is():
    @inline
    def inner(n):
        return np.zeros(n)[0]

    @kernel
    def outer(n):
        return inner(n)

    with pytest.raises(NumbaError, match="zeros"):
        outer(3)


def test_a_change_in_an_imported_kernel_is_not_hidden_by_the_cache(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    head = "from armd.core.compile import kernel\n"
    (package / "outer.py").write_text(
        head + "from .inner import inner\n@kernel\ndef outer(): return inner()\n"
    )
    environment = os.environ | {"ARMD_CACHE_DIR": str(tmp_path / "cache")}
    for value in (1, 22):
        (package / "inner.py").write_text(head + f"@kernel\ndef inner(): return {value}\n")
        program = [sys.executable, "-c", "from toy.outer import outer; print(outer())"]
        assert int(subprocess.check_output(program, cwd=tmp_path, env=environment)) == value


def test_parts_that_different_processes_compiled_link_into_one_kernel(tmp_path):
    (tmp_path / "toy.py").write_text(
        "from armd.core.compile import kernel\n"
        "@kernel\ndef double(x): return 2 * x\n"
        "@kernel\ndef square(x): return x * x\n"
        "@kernel\ndef both(x): return double(x) + square(x) + square(int(x))\n"
    )
    environment = os.environ | {"ARMD_CACHE_DIR": str(tmp_path / "cache")}

    def run(line):
        program = [sys.executable, "-c", f"from toy import *; {line}"]
        return subprocess.check_output(program, cwd=tmp_path, env=environment)

    run("double.lower_for(1.0)")
    run("square.lower_for(1.0)")
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/*/*.part")}
    assert float(run("print(both(2.5))")) == 5 + 6.25 + 4
    assert len(kept) == 2 and kept == {path: path.stat().st_mtime_ns for path in kept}
