"""The network's tables. Reading, validation and the reference page all follow this schema."""

from gridrel.model.columns import Column, Table

FORMAT_VERSION = 1
HOURS_PER_YEAR = 8760
HOURS_PER_MONTH = 720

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
PROTECTIVE_KINDS = ("breaker", "fuse", "recloser")

_ID = Column("id", "text", "Unique name in this table.", required=True)
_NODE = Column("node", "text", "The node it sits on.", required=True)

SECTIONS = Table(
    "sections",
    "Lines, transformers and anything else that joins two nodes and can fail.",
    required=True,
    columns=(
        _ID,
        Column("from_node", "text", "One end; it need not be the upstream one.", required=True),
        Column("to_node", "text", "The other end.", required=True),
        Column("kind", "choice", "Picks default data.", default="line", choices=SECTION_KINDS),
        Column("length_km", "number", "Length.", "km", default=0),
        Column("failure_rate", "number", "Permanent faults of the whole.", "1/year", default=0),
        Column("failure_rate_per_km", "number", "Permanent faults.", "1/(km·year)", default=0),
        Column("temporary_rate", "number", "Temporary faults of the whole.", "1/year", default=0),
        Column("temporary_rate_per_km", "number", "Temporary faults.", "1/(km·year)", default=0),
        Column("switching_h", "number", "From a fault until the crew can switch.", "h"),
        Column("repair_h", "number", "From a fault until it is repaired.", "h"),
        Column("transfer_h", "number", "Extra time to close a tie.", "h", default=0),
        Column("return_h", "number", "Second interruption, to switch back.", "h", default=0),
        Column("notice_h", "number", "Stage of switching_h: learning of the fault.", "h"),
        Column("prepare_h", "number", "Stage of switching_h: readying the crew.", "h"),
        Column("locate_h", "number", "Stage of switching_h: finding the fault.", "h"),
        Column("fix_h", "number", "Stage of repair_h that follows switching_h.", "h"),
        Column("r_ohm", "number", "Series resistance.", "Ω", signed=True),
        Column(
            "x_ohm", "number", "Series reactance; shares flow in closed loops.", "Ω", signed=True
        ),
        Column("kv", "number", "Voltage that the ohms refer to; else the source's.", "kV"),
        Column("shift_degree", "number", "Phase lag of to_node.", "°", default=0, signed=True),
        Column("capacity_kw", "number", "Limit on a transfer; empty for none.", "kW"),
        Column("feeder", "text", "Names the feeder from this section down."),
    ),
)

DEVICES = Table(
    "devices",
    "Protection and switches, each at one end of a section.",
    columns=(
        _ID,
        Column("kind", "choice", "What it does on a fault.", required=True, choices=DEVICE_KINDS),
        Column("section", "text", "The section it sits on.", required=True),
        Column(
            "end",
            "choice",
            "The end of that section.",
            required=True,
            choices={"from": ("desde", "inicio"), "to": ("hasta", "fin")},
        ),
        Column("normally_open", "flag", "Makes it a tie.", default=False),
        Column("operate_h", "number", "From a fault until operated by remote control.", "h"),
        Column("reset_h", "number", "Time open after a temporary fault; else switching_h.", "h"),
        Column("fuse_saving", "flag", "A recloser that saves the fuses below it.", default=False),
        Column("success", "number", "Chance that it clears, or a tie closes.", default=1, most=1),
    ),
)

LOADS = Table(
    "loads",
    "Customers and their demand.",
    required=True,
    columns=(
        _ID,
        _NODE,
        Column("customers", "number", "Weight in SAIFI and SAIDI.", default=0),
        Column("average_kw", "number", "Mean demand; gives the energy not supplied.", "kW"),
        Column("monthly_kwh", "number", "In place of average_kw, as kWh / 720.", "kWh"),
        Column("peak_kw", "number", "Demand that a transfer must carry; else average_kw.", "kW"),
        Column("installed_kva", "number", "Weight in FMIK and TTIK.", "kVA", default=0),
        Column("sector", "text", "Class of customer; picks a cost, or a profile of that name."),
        Column("profile", "text", "A column of the profiles table."),
        Column("cost_per_kwh", "number", "Cost of energy not supplied.", "money/kWh"),
    ),
)

SOURCES = Table(
    "sources",
    "Points of supply, which never fail.",
    required=True,
    columns=(
        _ID,
        _NODE,
        Column("kv", "number", "Nominal voltage.", "kV"),
        Column("capacity_kw", "number", "Limit on a transfer; empty for none.", "kW"),
    ),
)

GENERATORS = Table(
    "generators",
    "Local generation. It eases a transfer only with the setting count_generation.",
    columns=(_ID, _NODE, Column("output_kw", "number", "Output.", "kW", default=0, signed=True)),
)

NODES = Table(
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
PROFILE_LENGTHS = (24, HOURS_PER_YEAR)

# The indices of a feeder or system, in the order shown.
INDICES = (
    "saifi",
    "saidi",
    "caidi",
    "asai",
    "asui",
    "maifi_e",
    "fmik",
    "ttik",
    "ens_kwh",
    "aens_kwh",
    "customer_interruptions",
    "customer_hours",
    "interruption_cost",
)
