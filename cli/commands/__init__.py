"""The commands. Importing this package registers every module's commands with the application.

Each folder is a section of `armd --help`: see `cli/help.py`.
"""

import importlib
import pkgutil

for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    importlib.import_module(_module.name)
