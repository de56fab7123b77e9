"""Shell completion for armd's arguments. A key press waits for this, so it never loads Numba."""

import glob
import os
from pathlib import Path

BUNDLED = Path(__file__).parents[1] / "config" / "arms"


def configurations(incomplete: str) -> list[str]:
    """Bundled arms and YAML files. Where there is none, the shell completes paths by itself."""
    arms = [path.stem for path in BUNDLED.glob("*.yaml") if path.stem.startswith(incomplete)]
    paths = glob.glob(glob.escape(incomplete) + "*")
    found = arms + [path for path in paths if path.endswith((".yaml", ".yml"))]
    return sorted(found + [f"{path}/" for path in paths if found and os.path.isdir(path)])
