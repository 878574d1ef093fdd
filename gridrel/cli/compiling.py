"""Tells the user when a run is slow because its loops are being compiled."""

from functools import cache

from numba.core import event

from gridrel.cli.screen import say


class _Notice(event.Listener):  # type: ignore[misc]
    _told = False

    def on_start(self, _: object) -> None:
        if not self._told:
            self._told = True
            say("Compiling for this computer: some seconds, on first use only.", aside=True)

    def on_end(self, _: object) -> None:
        pass


@cache
def tell_of_compiling() -> None:
    event.register("numba:compile", _Notice())
