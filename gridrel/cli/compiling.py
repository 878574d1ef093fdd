"""Tells the user when a run is slow because its loops are being compiled."""

from gridrel.cli.screen import say
from gridrel.compiled import COMPILER


def tell_of_compiling() -> None:
    notice = "Compiling for this computer: some seconds, on first use only."
    COMPILER.on_compiling = lambda: say(notice, aside=True)
