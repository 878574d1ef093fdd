"""The commands that build a circuit, with all that they need to run again anywhere."""

import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from gridrel.errors import InputError, Problem
from gridrel_opendss.engine import Engine, contained
from gridrel_opendss.objects import Memory
from gridrel_opendss.runner import ESSENTIAL, HARMLESS, SOLVE, run_commands
from gridrel_opendss.trial import crashing_command

Place = tuple[str, int]  # a file and a line
_BOILERPLATE = re.compile(
    r"Error \d+ Reported From OpenDSS Intrinsic Function:|Error Description:"
    r"|ProcessCommand: Exception Raised While Processing DSS Command:"
    r"|Probable Cause:\s+Error in command string or circuit data\."
)


@dataclass
class Script:
    """A circuit as a list of commands that neither show nor write anything.

    Attributes:
        commands: The text of each.
        roles: By position, each role other than `runner.ESSENTIAL`.
        places: The user's file and line for each command. A live engine's script has none.
        data_files: Load shapes and coordinates, by the name that the commands use.
        master: The user's master file, unless the circuit was live.
        user_files: All the files that were read.
        needs_solves: Whether its power flows move a switch or size a load. If not, only an AC
            check, which starts from the taps that they leave, has to run them.
    """

    commands: list[str] = field(default_factory=list)
    roles: dict[int, int] = field(default_factory=dict)
    places: list[Place] = field(default_factory=list)
    data_files: dict[str, bytes] = field(default_factory=dict)
    master: Path | None = None
    user_files: set[Path] = field(default_factory=set)
    needs_solves: bool = False
    _passed_trials: set[bool] = field(default_factory=set)

    def run(self, engine: Engine, *, solving: bool = False) -> list[int]:
        """Build the circuit in an empty engine.

        Args:
            engine: A private engine.
            solving: Run the script's power flows even if the circuit does not depend on them.

        Returns:
            The positions of the harmless commands that the engine refused.

        Raises:
            InputError: The engine refuses an essential command, or would crash.
        """
        solving = self.needs_solves or (solving and SOLVE in self.roles.values())
        commands = [(text, self.roles.get(at, ESSENTIAL)) for at, text in enumerate(self.commands)]
        with tempfile.TemporaryDirectory(prefix="gridrel-", ignore_cleanup_errors=True) as folder:
            for name, content in self.data_files.items():
                Path(folder, name).write_bytes(content)
            self._refuse_crash(commands, folder, solving)
            with contained():
                engine.Basic.DataPath(folder)  # whatever an element writes goes there too
                memory = Memory(engine)
                failures = run_commands(
                    memory.ffi, memory.lib, memory.context, commands, solving=solving
                )
        if problems := [
            self._problem(at, "OpenDSS says: " + " ".join(_BOILERPLATE.sub("", words).split()))
            for at, words in failures
            if self.roles.get(at) != HARMLESS
        ]:
            raise InputError(problems)
        if not engine.Basic.NumCircuits():
            cause = "it defines no circuit; give the master file, which has `New Circuit`"
            raise InputError(Problem(cause, str(self.master)))
        return [at for at, _ in failures]

    def _refuse_crash(self, commands: list[tuple[str, int]], folder: str, solving: bool) -> None:
        if solving in self._passed_trials:
            return
        if (at := crashing_command(commands, folder, solving=solving)) is not None:
            cause = (
                f"the OpenDSS engine crashes on `{self.commands[at][:200]}`; check that each "
                "list has as many values as the element has conductors, windings or points"
            )
            raise InputError(self._problem(at, cause))
        self._passed_trials.add(solving)

    def _problem(self, at: int, cause: str) -> Problem:
        if not self.places:
            return Problem(cause, "the copy of the live circuit")
        file, line = self.places[at]
        return Problem(cause, f"{file}, line {line}")
