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


# Each gives `outer.py` the name `inner`, which is a kernel in toy/parts/inner.py.
IMPORTS = [
    "from .parts.inner import inner",
    "from .parts import inner as module; inner = module.inner",
    "from toy.parts.inner import inner",
    "from toy.parts.inner import *",
    "import toy.parts.inner\ninner = toy.parts.inner.inner",
    "import os, toy.parts.inner as module\ninner = module.inner",
    "try:\n    from .parts.inner import inner\nexcept ImportError:\n    pass",
    "if True: from .parts.inner import inner",
    "from .parts \\\n    import inner as module\ninner = module.inner",
    "from .parts import (  # (a comment)\n    inner as module,\n)\ninner = module.inner",
    "def load():\n    from .parts.inner import inner\n    return inner\ninner = load()",
    "from .exports import inner",
    "from beside import inner",
    "import importlib\ninner = importlib.import_module('toy.parts.inner').inner",
    "import importlib\ninner = importlib.import_module('.parts.inner', __package__).inner",
    "import importlib\ninner = importlib.import_module('toy.parts.' + 'inner').inner",
]


def test_a_change_in_an_imported_kernel_is_not_hidden_by_the_cache_whatever_the_import(tmp_path):
    package = tmp_path / "toy"
    (package / "parts").mkdir(parents=True)
    head = "from armd.core.jit.compile import kernel\n"
    for path in (package / "exports.py", tmp_path / "beside.py"):
        path.write_text("from toy.parts.inner import inner\n")
    for k, form in enumerate(IMPORTS):
        (package / f"outer{k}.py").write_text(f"{head}{form}\n@kernel\ndef outer(): return inner()\n")
    environment = os.environ | {"ARMD_CACHE_DIR": str(tmp_path / "cache")}
    program = f"for k in range({len(IMPORTS)}): print(__import__(f'toy.outer{{k}}', fromlist=['_']).outer())"
    for value in ("1", "22"):
        (package / "parts" / "inner.py").write_text(head + f"@kernel\ndef inner(): return {value}\n")
        printed = subprocess.check_output(
            [sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True
        )
        assert dict(zip(IMPORTS, printed.split(), strict=True)) == dict.fromkeys(IMPORTS, value)


def test_parts_that_different_processes_compiled_link_into_one_kernel(tmp_path):
    (tmp_path / "toy.py").write_text(
        "from armd.core.jit.compile import kernel\n"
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
