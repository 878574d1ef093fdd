"""What the commands print for people. Users' text is never taken for markup."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridrel.messages.caveats import by_impact, guessed_basis
from gridrel.messages.finding import Finding
from gridrel.messages.labels import label_of
from gridrel.messages.message import Message
from gridrel.results.verdict import BROKEN as BROKEN
from gridrel.results.verdict import Verdict
from gridrel.tables.schema import HEADLINE as HEADLINE

MOST_ROWS = 10
_SECONDS_BETWEEN_LINES = 5
_WIDEST_WORD, _NARROWEST_TEXT = 32, 16


def say(text: str, style: str = "", *, aside: bool = False, wraps: bool = True) -> None:
    """An aside goes to standard error, so that it never mixes with results."""
    Console(stderr=aside).print(_text(text, style), soft_wrap=aside or not wraps)


def show_table(title: str, table: pd.DataFrame, most: int | None = None) -> None:
    """Columns with no values are left out."""
    if table.empty:
        return
    if most is not None and len(table) > most:
        title, table = f"{title} ({most} of {len(table)}; --out saves all)", table.head(most)
    table = table.dropna(axis=1, how="all")
    corner = str(table.index.name or "")
    ids = _Column(corner[:1].upper() + corner[1:], list(map(str, table.index)), is_text=True)
    columns = []
    for name, cells in table.items():
        label = label_of(str(name))
        is_text = all(isinstance(cell, str) for cell in cells.dropna())
        texts = [_cell(cell, str(name), index) for index, cell in cells.items()]
        heading = f"{label.name}\n{label.unit}".strip()
        columns.append(_Column(heading, texts, is_text))
    say(title, "bold")
    console = Console()
    # What does not fit goes into a further table, so that no number is ever broken.
    part = [ids]
    for column in columns:
        if len(part) > 1 and sum(c.least_width + 2 for c in (*part, column)) - 2 > console.width:
            console.print(_drawn(part, console.width), "")
            part = [ids]
        part.append(column)
    console.print(_drawn(part, console.width), "")


class _Column(NamedTuple):
    heading: str
    cells: list[str]
    is_text: bool

    @property
    def least_width(self) -> int:
        """Text may run on over several lines, but only a very long word is broken."""
        width = max(map(cell_len, self.cells))
        if self.is_text:
            word = max(map(cell_len, " ".join(self.cells).split()), default=0)
            width = min(width, max(min(word, _WIDEST_WORD), _NARROWEST_TEXT))
        return max(width, *map(cell_len, self.heading.split()), 1)

    @property
    def full_width(self) -> int:
        return max(map(cell_len, (*self.cells, *self.heading.splitlines())))


def _drawn(columns: list[_Column], room: int) -> Table:
    widths = [column.least_width for column in columns]
    # Spare room goes first to the columns that need least of it.
    for at in sorted(range(len(widths)), key=lambda at: columns[at].full_width - widths[at]):
        spare = room - sum(widths) - 2 * (len(widths) - 1)
        widths[at] += max(min(columns[at].full_width - widths[at], spare), 0)
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column, width in zip(columns, widths, strict=True):
        justify: Any = "left" if column.is_text else "right"
        drawn.add_column(_text(column.heading), justify=justify, overflow="fold", width=width)
    for cells in zip(*(column.cells for column in columns), strict=True):
        drawn.add_row(*map(_text, cells))
    return drawn


def show_indices(
    title: str, columns: Mapping[str, pd.Series], assumptions: Sequence[Message] = ()
) -> None:
    """A row for each index that the first column has a value for, and any guess behind it."""
    indices = next(iter(columns.values())).dropna().index
    table = pd.DataFrame({name: values.reindex(indices) for name, values in columns.items()})
    table["Rests on"] = [guessed_basis(assumptions, index) for index in indices]
    table.index = pd.Index([label_of(index).heading for index in indices], name="index")
    show_table(title, table)


def show_system(
    title: str, tables: Mapping[str, pd.DataFrame], assumptions: Sequence[Message]
) -> None:
    """A result's table `system`, beside its verdict on limits."""
    show_indices(
        title, {"Value": tables["system"]["value"], **verdict_columns(tables)}, assumptions
    )


def verdict_columns(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.Series]:
    """A result's table `limits`, for `show_indices`."""
    if "limits" not in tables:
        return {}
    return {"Limit": tables["limits"]["limit"], "Met": tables["limits"]["met"]}


def tell_unchecked(verdict: Verdict) -> None:
    """Said aside, so that it is seen with --json too."""
    for note in verdict.notes:
        say(note, aside=True)


def show_warnings(warnings: Iterable[Finding], title: str = "Warnings") -> None:
    """Call this before showing any index."""
    if _show_list(title, (f"{warning.code}: {warning}" for warning in warnings), "bold yellow"):
        say("")


def show_conclusion(conclusion: Iterable[Message]) -> None:
    """The sentences that open a study's report, with its alerts in colour."""
    for sentence in conclusion:
        say(sentence, "bold yellow" if sentence.impact == "high" else "")
    say("")


def show_assumptions(assumptions: Iterable[Message]) -> None:
    """Those that can move the indices most come first."""
    _show_list("Assumptions", by_impact(assumptions), "bold")


def show_notes(tables: Mapping[str, pd.DataFrame]) -> None:
    """The same, from a result's table `assumptions`."""
    _show_list("Assumptions", tables["assumptions"]["assumption"], "bold")


def _show_list(title: str, items: Iterable[str], style: str) -> bool:
    notes = Table.grid(padding=(0, 1))
    notes.add_column()
    notes.add_column(overflow="fold")
    for item in items:
        notes.add_row("-", _text(item))
    if notes.row_count:
        say(title, style)
        Console().print(notes)
    return bool(notes.row_count)


def _cell(value: Any, column: str, row: object) -> str:
    if (column.endswith("_share") or column == "irr") and pd.notna(value):
        return f"{value:.1%}"
    return shown(value, 7 if row in ("ASAI", "EIR") else 4)  # four figures would show 1


def first_of(ids: Sequence[str]) -> str | None:
    """For a cell: the first of some ids, and how many follow."""
    if len(ids) > 2:
        return f"{ids[0]} and {len(ids) - 1} more"
    return ", ".join(ids) or None


def shown(value: Any, figures: int = 4) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return "-"
    if not isinstance(value, Real):
        return str(value)
    number = float(value)
    if number.is_integer() or abs(number) >= 10 ** (figures - 1):
        return f"{number:,.0f}"
    if abs(number) < 1e-6:
        return f"{number:.1e}"
    return f"{number:.{figures - 1 - math.floor(math.log10(abs(number)))}f}"


@contextmanager
def progress_bar(description: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Shown on a terminal only. It takes the count done, and the total if that has changed."""
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done, total=None: bar.update(task, completed=done, total=total)


@contextmanager
def status_line(on_ctrl_c: str = "keeps the best") -> Iterator[Callable[[str], None]]:
    """Shows how a search stands on standard error: live on a terminal, else now and then."""
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console, said = Console(stderr=True), time.monotonic()
    text = TextColumn(f"{{task.description}} (Ctrl-C {on_ctrl_c})", markup=False)
    is_live = console.is_terminal
    with Progress(
        SpinnerColumn("line"),
        TimeElapsedColumn(),
        text,
        console=console,
        transient=True,
        disable=not is_live,
    ) as line:
        task = line.add_task("Working", total=None)

        def show(sentence: str) -> None:
            nonlocal said
            line.update(task, description=sentence)
            if not is_live and time.monotonic() > said + _SECONDS_BETWEEN_LINES:
                said = time.monotonic()
                say(sentence, aside=True)

        yield show


def _text(text: str, style: str = "") -> Text:
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), style)
