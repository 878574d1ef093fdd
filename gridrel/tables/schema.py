"""The network's tables. Reading, validation and the reference page all follow this schema."""

from dataclasses import replace

from gridrel.index_registry import FROM_TOTALS
from gridrel.tables.columns import Column, Table
from gridrel.tables.other_names import OTHER_HEADERS, OTHER_TITLES

# Version 2 adds a profile's hourly peaks, which a reader of version 1 would pass over silently.
# A network that has none is still written as version 1.
FORMAT_VERSION = 2
HOURS_PER_YEAR = 8760
HOURS_PER_MONTH = 720
LOW_VOLTAGE_KV = 1.0  # and below

SECTION_KINDS = {
    "line": ("línea", "lateral", "trunk", "main"),
    "overhead": ("ol", "overhead line", "aérea", "aéreo", "línea aérea"),
    "cable": ("cs", "underground", "subterránea", "subterráneo"),
    "transformer": ("trafo", "transformador"),
    "regulator": ("regulador",),
    "reactor": ("impedance",),
    "switch": ("tie", "breaker", "enlace"),
    "busbar": ("bus", "barra"),
}
LINE_KINDS = ("line", "overhead", "cable")

DEVICE_KINDS = {
    "breaker": ("interruptor", "disyuntor"),
    "fuse": ("fusible",),
    "recloser": ("reconectador", "restaurador"),
    "sectionalizer": ("sectionaliser", "seccionalizador"),
    "disconnector": ("cuchilla", "seccionador"),
}


def _table(name: str, meaning: str, columns: tuple[Column, ...], required: bool = False) -> Table:
    titles, id_headers = OTHER_TITLES[name]
    headers = OTHER_HEADERS | {"id": id_headers + OTHER_HEADERS["id"]}
    named = tuple(replace(column, aliases=headers.get(column.name, ())) for column in columns)
    return Table(name, meaning, named, required, titles)


_ID = Column("id", "text", "Unique name in this table.", required=True)
_NODE = Column("node", "text", "The node it sits on.", required=True)

SECTIONS = _table(
    "sections",
    "Lines, transformers and anything else that joins two nodes and can fail.",
    required=True,
    columns=(
        _ID,
        Column("from_node", "text", "One end; it need not be the upstream one.", required=True),
        Column("to_node", "text", "The other end.", required=True),
        Column(
            "kind",
            "choice",
            "Chooses which default figures apply.",
            default="line",
            choices=SECTION_KINDS,
        ),
        Column("length_km", "number", "Length.", "km", default=0),
        Column(
            "parallel",
            "number",
            "The number of like circuits that trip together. It multiplies only the rates.",
            default=1,
        ),
        Column(
            "failure_rate",
            "number",
            "Permanent faults of the whole section. Any rate per km is added.",
            "1/year",
            default=0,
        ),
        Column(
            "failure_rate_per_km",
            "number",
            "Permanent faults for each km.",
            "1/(km·year)",
            default=0,
        ),
        Column(
            "temporary_rate",
            "number",
            "Temporary faults of the whole section. Any rate per km is added.",
            "1/year",
            default=0,
        ),
        Column(
            "temporary_rate_per_km",
            "number",
            "Temporary faults for each km.",
            "1/(km·year)",
            default=0,
        ),
        Column("switching_h", "number", "From a fault until the crew can switch.", "h"),
        Column("repair_h", "number", "From a fault until it is repaired.", "h"),
        Column("transfer_h", "number", "Extra time to close a tie.", "h", default=0),
        Column(
            "return_h",
            "number",
            "A second interruption, when transferred load is switched back.",
            "h",
            default=0,
        ),
        Column("notice_h", "number", "Stage of switching_h: learning of the fault.", "h"),
        Column("prepare_h", "number", "Stage of switching_h: readying the crew.", "h"),
        Column("locate_h", "number", "Stage of switching_h: finding the fault.", "h"),
        Column(
            "fix_h", "number", "The repair work itself: repair_h is switching_h plus this.", "h"
        ),
        Column("r_ohm", "number", "Series resistance.", "Ω", signed=True),
        Column(
            "x_ohm",
            "number",
            "Series reactance, which decides how flow divides in a closed loop.",
            "Ω",
            signed=True,
        ),
        Column(
            "kv", "number", "The voltage that the ohms refer to; by default, the source's.", "kV"
        ),
        Column("shift_degree", "number", "Phase lag of to_node.", "°", default=0, signed=True),
        Column(
            "capacity_kw",
            "number",
            "The most that it may carry in a transfer; empty for no limit.",
            "kW",
        ),
        Column("feeder", "text", "Names the feeder from this section down."),
        Column(
            "standard_type",
            "text",
            "Line code or standard type, for rules to match.",
            is_recent=True,
        ),
        Column("comment", "text", "Free text, for rules to match.", is_recent=True),
        Column(
            "phases",
            "number",
            "1, 2 or 3; limits what it can feed.",
            default=3,
            most=3,
            is_recent=True,
        ),
        Column(
            "planned_rate",
            "number",
            "Planned outages of the whole section.",
            "1/year",
            default=0,
            is_recent=True,
        ),
        Column("planned_h", "number", "Duration of a planned outage.", "h", is_recent=True),
        Column(
            "patrol_km_per_h",
            "number",
            "How fast a crew searches it for a fault; empty to add no time for that.",
            "km/h",
            is_speed=True,
            is_recent=True,
        ),
        Column(
            "indicator",
            "flag",
            "A fault indicator stands at its upstream end.",
            default=False,
            is_recent=True,
        ),
    ),
)

DEVICES = _table(
    "devices",
    "Protection and switches, each at one end of a section.",
    columns=(
        _ID,
        Column("kind", "choice", "What it does on a fault.", required=True, choices=DEVICE_KINDS),
        Column("section", "text", "The section it sits on.", required=True),
        Column(
            "end",
            "choice",
            "Whether it sits at that section's from_node or its to_node.",
            required=True,
            choices={"from": ("desde", "inicio"), "to": ("hasta", "fin")},
        ),
        Column("normally_open", "flag", "Makes it a tie.", default=False),
        Column("operate_h", "number", "From a fault until operated by remote control.", "h"),
        Column("reset_h", "number", "Time open after a temporary fault; else switching_h.", "h"),
        Column("fuse_saving", "flag", "A recloser that saves the fuses below it.", default=False),
        Column(
            "success",
            "number",
            "The chance that it clears a fault or, for a tie, that it closes.",
            default=1,
            most=1,
        ),
        Column(
            "ganged",
            "flag",
            "It is operated together with the open device at its section's other end.",
            default=False,
        ),
        Column("rated_a", "number", "A fuse's link, or a switch's rating.", "A", is_recent=True),
    ),
)

LOADS = _table(
    "loads",
    "Customers and their demand.",
    required=True,
    columns=(
        _ID,
        _NODE,
        Column(
            "customers",
            "number",
            "The number of customers, which weights SAIFI and SAIDI.",
            default=0,
            is_count=True,
        ),
        Column("average_kw", "number", "Mean demand; gives the energy not supplied.", "kW"),
        Column(
            "monthly_kwh",
            "number",
            "Energy used in a month, in place of average_kw, which is then this / 720.",
            "kWh",
        ),
        Column("peak_kw", "number", "Demand that a transfer must carry; else average_kw.", "kW"),
        Column(
            "installed_kva",
            "number",
            "Transformer capacity, which weights FMIK and TTIK.",
            "kVA",
            default=0,
        ),
        Column("sector", "text", "Class of customer; picks a cost, or a profile of that name."),
        Column("profile", "text", "A column of the profiles table."),
        Column("cost_per_kwh", "number", "Cost of energy not supplied.", "money/kWh"),
        Column(
            "power_factor",
            "number",
            "At its peak; counts with the setting use_power_factor.",
            default=1,
            signed=True,
            is_recent=True,
        ),
        Column(
            "growth",
            "number",
            "Of its demand, as a fraction a year; else the setting load_growth.",
            signed=True,
            is_recent=True,
        ),
        Column(
            "priority",
            "number",
            "Multiplies its kW, or its customers, when not all load can be restored.",
            default=1,
            is_recent=True,
        ),
    ),
)

SOURCES = _table(
    "sources",
    "Points of supply.",
    required=True,
    columns=(
        _ID,
        _NODE,
        Column("kv", "number", "Nominal voltage.", "kV"),
        Column(
            "capacity_kw",
            "number",
            "The most that it may supply in a transfer; empty for no limit.",
            "kW",
        ),
        Column(
            "failure_rate",
            "number",
            "How often this supply is lost.",
            "1/year",
            default=0,
            is_recent=True,
        ),
        Column(
            "switching_h", "number", "From its loss until the crew can switch.", "h", is_recent=True
        ),
        Column("repair_h", "number", "From its loss until it is back.", "h", is_recent=True),
        Column(
            "angle_degree",
            "number",
            "Phase angle of its voltage; supplies that differ are never paralleled.",
            "°",
            default=0,
            signed=True,
            is_recent=True,
        ),
    ),
)

GENERATORS = _table(
    "generators",
    "Generators and batteries. They feed an island if they are grid_forming, and ease a "
    "transfer only with the setting count_generation.",
    columns=(
        _ID,
        _NODE,
        Column(
            "output_kw",
            "number",
            "Its output, and the most that it can give an island.",
            "kW",
            default=0,
            signed=True,
        ),
        Column(
            "grid_forming",
            "flag",
            "It can feed an island by itself.",
            default=False,
            is_recent=True,
        ),
        Column(
            "energy_kwh",
            "number",
            "What it can deliver; empty for no limit.",
            "kWh",
            is_recent=True,
        ),
        Column(
            "start_h",
            "number",
            "From isolation until its island is live.",
            "h",
            default=0,
            is_recent=True,
        ),
        Column("success", "number", "Chance that it starts.", default=1, most=1, is_recent=True),
        Column(
            "profile",
            "text",
            "Its output by the hour: a column of the profiles table.",
            is_recent=True,
        ),
    ),
)

NODES = _table(
    "nodes",
    "Optional facts on nodes.",
    columns=(
        _ID,
        Column("x", "number", "Map coordinate, to the east.", signed=True),
        Column("y", "number", "Map coordinate, to the north.", signed=True),
        Column("kv", "number", "Nominal voltage, line to line.", "kV"),
    ),
)

TABLES = {table.name: table for table in (SECTIONS, DEVICES, LOADS, SOURCES, GENERATORS, NODES)}

# The profiles table has a column for each profile, so it has no fixed schema.
PROFILES = "profiles"
PROFILE_HOUR = Column(
    "hour",
    "number",
    "The time of each row. Timestamps under any header do too.",
    "h",
    required=True,
    aliases=("hora", "hours", "horas"),
)
PROFILES_TABLE = Table(
    PROFILES,
    "Shapes of demand or output: a column for each, under its name, at any regular step.",
    (PROFILE_HOUR,),
    aliases=("perfiles",),
)

FORMAT = Table(
    "format",
    "Written by gridrel. A network without it is in version 1.",
    (Column("format_version", "number", "Version of the stored form.", aliases=("version",)),),
)

_RELEASED_NAMES = {c.name for table in TABLES.values() for c in table.columns if not c.is_recent}

# The file that the setting `elements` may name. Kinds are judged once the element is known.
ELEMENTS = Table(
    "elements",
    "Values for single elements: an id, and any columns of the tables above.",
    tuple(
        {
            **{
                column.name: replace(column, required=False)
                for table in TABLES.values()
                for column in table.columns
                if not (column.is_recent and column.name in _RELEASED_NAMES)
            },
            "id": replace(_ID, aliases=("element", "elemento", *OTHER_HEADERS["id"])),
            "kind": Column("kind", "text", "Its kind.", aliases=OTHER_HEADERS["kind"]),
            # In this mixed table, "longitud" is a length.
            "x": replace(NODES.by_name["x"], aliases=()),
        }.values()
    ),
    aliases=("elementos",),
)

# The indices of a feeder or system in the order shown, and those that a short table shows.
INDICES = tuple(FROM_TOTALS)
HEADLINE = [name for name, index in FROM_TOTALS.items() if index.is_headline]
