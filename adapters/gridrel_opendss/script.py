"""The commands that build a circuit, with all that they need to run again anywhere."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from opendssdirect import DSSException

from gridrel.errors import InputError, Problem
from gridrel_opendss.engine import Engine, contained

# Stands where the user's script solves: that would trip protection, and may take hours.
SOLVE = "MakeBusList ! Solve"
# An unknown property, a repeated name or a missing object spoils only its own command.
_CONFINED_ERRORS = (110, 266, 401)
_BOILERPLATE = re.compile(r"Error \d+ Reported From OpenDSS Intrinsic Function:|Error Description:")


@dataclass
class Script:
    commands: list[str] = field(default_factory=list)
    # The user's file and line for each command. A live engine's script has none.
    places: list[tuple[str, int]] = field(default_factory=list)
    # Load shapes and coordinates, by the name that the commands use.
    data_files: dict[str, bytes] = field(default_factory=dict)
    # By element: what its `! gridrel:` comment says.
    remarks: dict[str, dict[str, Any]] = field(default_factory=dict)
    master: Path | None = None
    user_files: set[Path] = field(default_factory=set)

    def run(self, engine: Engine, at_solve: Callable[[int], None] | None = None) -> None:
        """Build the circuit. `at_solve` gets the position of each command that solved."""
        scratch = tempfile.TemporaryDirectory(prefix="gridrel-", ignore_cleanup_errors=True)
        with contained(), scratch as folder:
            for name, content in self.data_files.items():
                Path(folder, name).write_bytes(content)
            engine.Basic.DataPath(folder)  # whatever an element writes goes there too
            execute, problems = engine.Text.Command, []
            for at, command in enumerate(self.commands):
                try:
                    execute(command)
                except DSSException as error:
                    problems.append(self._problem(at, error))
                    if error.args[0] not in _CONFINED_ERRORS:
                        break
                if at_solve is not None and command == SOLVE:
                    at_solve(at)
        if problems:
            raise InputError(problems)
        if not engine.Basic.NumCircuits():
            cause = "it defines no circuit; give the master file, which has `New Circuit`"
            raise InputError(Problem(cause, str(self.master)))

    def _problem(self, at: int, error: DSSException) -> Problem:
        cause = "OpenDSS says: " + " ".join(_BOILERPLATE.sub("", error.args[1]).split())
        if not self.places:
            return Problem(cause, "the copy of the live circuit")
        file, line = self.places[at]
        return Problem(cause, f"{file}, line {line}")
