"""The list of commands in `armd --help`, grouped by task.

Each folder under `commands/` is one group. Its `__init__.py` defines:

- `HEADING`: the group's title.
- `POSITION`: the group's place in the list, from 1.
- `ORDER`: the order of its commands. A command that is not named there is listed after the others.
"""

import re
import sys
from collections import defaultdict
from types import ModuleType
from typing import Any

from typer.core import TyperGroup


class GroupedCommands(TyperGroup):
    """Click's objects are typed as `Any`: old versions of Typer import Click, and new ones bundle a copy."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Write one section per folder. A long summary is wrapped, not cut off."""
        groups: dict[ModuleType, dict[str, str]] = defaultdict(dict)
        for name, command in self.commands.items():
            if not command.hidden:
                groups[_folder_of(command)][name] = _first_sentence(command.help or "")
        width = max(map(len, self.commands))  # so that the summaries of all sections line up
        for folder in sorted(groups, key=lambda folder: folder.POSITION):
            summaries = groups[folder]
            names = dict.fromkeys([*folder.ORDER, *summaries])
            with formatter.section(folder.HEADING):
                formatter.write_dl([(name.ljust(width), summaries[name]) for name in names])


def _folder_of(command: Any) -> ModuleType:
    return sys.modules[command.callback.__module__.rpartition(".")[0]]


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) ", " ".join(text.split()), maxsplit=1)[0]
