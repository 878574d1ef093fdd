"""Writes docs/reference.md from the schema and the settings. Run it after changing either."""

from dataclasses import MISSING, fields
from itertools import compress
from pathlib import Path

from gridrel.index_registry import REGISTRY
from gridrel.model import limits
from gridrel.model.settings import DEFAULTABLE_COLUMNS, Settings
from gridrel.records.schema import LOAD_RECORD, LOG
from gridrel.records.vocabulary import FAULT_KINDS
from gridrel.tables import schema
from gridrel.tables.columns import FLAG_BY_WORD, UNITS

PAGE = Path(__file__).parent.parent / "docs" / "reference.md"
SECTION_KINDS = schema.SECTIONS.by_name["kind"].choices

INTRODUCTION = """\
# Reference: tables, logs and settings

`python scripts/reference.py` writes this page from the schema.

Columns in **bold** are required. Letter case, accents and punctuation do not matter in a header,
a choice, or the name of a file or sheet. The words in brackets after a choice do as well.
[Spreadsheets](spreadsheets.md) has the forms of file."""


def grid(headers, rows):
    """A Markdown table, without the columns that are empty in every row."""
    filled = [any(column) for column in zip(*rows, strict=True)]
    head, *body = (
        "|" + "".join(f" {cell} |" if cell else "|" for cell in compress(line, filled))
        for line in (headers, *rows)
    )
    return "\n".join([head, "|" + "---|" * sum(filled), *body])


def words_for(name, choices):
    """A column's choices, each with the other words that stand for it."""
    each = [
        f"`{choice}` ({', '.join(word for word in words if word != choice)})"
        for choice, words in choices.items()
    ]
    return f"`{name}` takes {', '.join(each[:-1])} or {each[-1]}."


def shown(value):
    if value is None or value is MISSING or value == ():
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value:g}"


def table_parts(table):
    needed = " Required." if table.required else ""
    also = f" Also called {', '.join(table.aliases)}." if table.aliases else ""
    rows = [
        [
            f"**{column.name}**" if column.required else column.name,
            column.unit or column.type,
            shown(column.default),
            column.meaning,
            ", ".join(column.aliases),
        ]
        for column in table.columns
    ]
    yield f"### {table.name}"
    yield table.meaning + needed + also
    yield grid(["Column", "Unit or type", "If empty", "Meaning", "Other headers"], rows)
    if fallbacks := [f"- {c.name}: {', '.join(c.fallbacks)}" for c in table.columns if c.fallbacks]:
        yield "Where a column has none of those headers, it takes the first of these that fits."
        yield "\n".join(fallbacks)
    for column in (column for column in table.columns if column.choices):
        if table is not schema.SECTIONS and column.choices == SECTION_KINDS:
            yield f"`{column.name}` takes the same words as the `kind` of a section."
        else:
            yield words_for(column.name, column.choices)


def settings_parts():
    yield "## Settings"
    yield "A settings file has these names: plain keys, and a TOML table for each mapping."
    rows = []
    for setting in fields(Settings):
        choices = ", ".join(f'`"{choice}"`' for choice in setting.metadata["choices"])
        meaning = setting.metadata["meaning"] + (f" One of {choices}." if choices else "")
        rows.append([setting.name, shown(setting.default), meaning])
    yield grid(["Setting", "Default", "Meaning"], rows)
    kinds_by_columns = {}
    for kind, columns in DEFAULTABLE_COLUMNS.items():
        kinds_by_columns.setdefault(columns, []).append(kind)
    rows = [[", ".join(kinds), ", ".join(columns)] for columns, kinds in kinds_by_columns.items()]
    yield grid(["`[defaults.KIND]`", "Keys"], rows)
    simulated = [name for name, one in REGISTRY.items() if not (one.total or one.complement_of)]
    yield (
        f"`[limits]` takes {', '.join(name for name in schema.INDICES if name != 'asai')}. "
        f"[Simulation](simulation.md) also checks {', '.join(simulated)}, any such as cemi_3 or "
        f"celid_8h, and for each load {', '.join(limits.LOAD_LIMITS)}."
    )
    regional = [f"{name.upper()} ({index})" for name, index in limits.REGIONAL_NAMES.items()]
    yield f"A limit may also have a regional name: {', '.join(regional)}. TIU is in minutes."
    yield "`elements` may instead [name a table](spreadsheets.md#values-for-single-elements)."


def page():
    parts = [INTRODUCTION, "## Network"]
    for table in (*schema.TABLES.values(), schema.PROFILES_TABLE, schema.FORMAT):
        parts += table_parts(table)
    parts += ["## Outage log", *table_parts(LOG)]
    parts.append(f"To tell the kind of fault, {words_for('cause', FAULT_KINDS)}")
    parts += ["## Record by load", *table_parts(LOAD_RECORD)]
    true, false = ([w for w, v in FLAG_BY_WORD.items() if v is flag] for flag in (True, False))
    parts += [
        "## Flags and units",
        f"A flag is true as {', '.join(true)}, and false as {', '.join(false)}.",
        "A column in one of these units may name another in its header, such as `length (m)`. "
        "Its other headers must name one.",
        grid(
            ["Unit", "In a header"],
            [[u, ", ".join(f"`{w}`" for w in ws)] for u, ws in UNITS.items()],
        ),
        *settings_parts(),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
