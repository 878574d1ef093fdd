"""The columns of an outage log."""

from gridrel.model.columns import FLAG_BY_WORD, Column, Table
from gridrel.model.schema import OTHER_HEADERS, SECTION_KINDS

_PLANNED = {
    "true": (
        *(w for w, flag in FLAG_BY_WORD.items() if flag),
        "planned",
        "programada",
        "programado",
    ),
    "false": (
        *(w for w, flag in FLAG_BY_WORD.items() if not flag),
        "unplanned",
        "no programada",
        "no programado",
        "forzada",
    ),
}
LOG = Table(
    "outages",
    "An outage log: a row for each interruption, or for each step of its restoration.",
    (
        Column(
            "event",
            "text",
            "Shared by the steps of one event.",
            aliases=("event id", "evento", "incidencia"),
        ),
        Column(
            "date",
            "time",
            "The day, where start is a time of day.",
            aliases=(
                "start date",
                "fecha",
                "fecha inicio",
                "fecha de inicio",
                "fecha salida",
                "fecha de salida",
            ),
        ),
        Column(
            "start",
            "time",
            "When supply was lost.",
            aliases=(
                "start time",
                "time",
                "hora",
                "inicio",
                "salida",
                "hora inicio",
                "hora de inicio",
                "hora salida",
                "hora de salida",
                "fecha hora inicio",
                "fecha y hora de inicio",
                "fecha hora salida",
                "fecha y hora de salida",
                "apertura",
            ),
        ),
        Column(
            "end_date",
            "time",
            "The day of the end, if it has its own column.",
            aliases=(
                "fecha fin",
                "fecha de fin",
                "fecha final",
                "fecha entrada",
                "fecha de entrada",
            ),
        ),
        Column(
            "end",
            "time",
            "When supply came back.",
            aliases=(
                "end time",
                "fin",
                "entrada",
                "hora fin",
                "hora de fin",
                "hora final",
                "hora entrada",
                "hora de entrada",
                "fecha hora fin",
                "fecha y hora de fin",
                "fecha hora entrada",
                "fecha y hora de entrada",
                "cierre",
                "restablecimiento",
            ),
        ),
        Column("duration_h", "number", "In place of end.", "h", aliases=("duración",)),
        Column(
            "customers",
            "number",
            "Customers interrupted.",
            is_count=True,
            aliases=(
                "customers affected",
                "customers interrupted",
                "usuarios afectados",
                "clientes afectados",
                *OTHER_HEADERS["customers"],
            ),
        ),
        Column(
            "kva",
            "number",
            "Installed kVA interrupted.",
            "kVA",
            aliases=("installed kVA", "kVA afectados", "kVA interrumpidos", "kVA instalados"),
        ),
        Column(
            "kw",
            "number",
            "Demand interrupted.",
            "kW",
            aliases=("load", "carga", "demanda", "potencia", "kW afectados", "kW interrumpidos"),
        ),
        Column(
            "cause",
            "text",
            "Any label. `temporary` and `permanent` also tell the kind of fault.",
            aliases=("causa", "motivo"),
        ),
        Column(
            "planned",
            "choice",
            "It was planned.",
            default="false",
            choices=_PLANNED,
            aliases=("scheduled", "programada", "programado", "planificada"),
        ),
        Column("feeder", "text", "The feeder.", aliases=OTHER_HEADERS["feeder"]),
        Column("section", "text", "The section that failed.", aliases=OTHER_HEADERS["section"]),
        Column(
            "section_kind",
            "choice",
            "What failed, where no network tells.",
            choices=SECTION_KINDS,
            aliases=("tipo de elemento", "tipo de tramo"),
        ),
        Column("device", "text", "The device that opened.", aliases=("dispositivo", "equipo")),
        Column(
            "load_id",
            "text",
            "Who was out: one customer, or a group that is always out together.",
            aliases=("customer id", "id cliente", "id usuario", "cuenta"),
        ),
    ),
    aliases=("log", "events", "interrupciones", "eventos"),
)
# What a control room writes for the end of an outage that has none yet.
NO_END = (
    "",
    "pending",
    "ongoing",
    "open",
    "n/a",
    "pendiente",
    "en curso",
    "abierta",
    "abierto",
    "sin fin",
)
# The words in a log's cause that tell the kind of fault.
FAULT_KINDS = {
    "permanent": ("permanente",),
    "temporary": ("transient", "temporal", "transitoria", "transitorio"),
}
