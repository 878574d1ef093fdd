"""The columns of an outage log, and of a record by load."""

from dataclasses import replace

from gridrel.model.settings import Settings
from gridrel.tables.columns import FLAG_BY_WORD, Column, Table
from gridrel.tables.other_names import OTHER_HEADERS
from gridrel.tables.schema import SECTION_KINDS

_PLANNED = {
    "true": (
        *(w for w, flag in FLAG_BY_WORD.items() if flag),
        "planned",
        "programada",
        "programado",
        "scheduled",
        "planificada",
        "planejada",
    ),
    "false": (
        *(w for w, flag in FLAG_BY_WORD.items() if not flag),
        "unplanned",
        "no programada",
        "no programado",
        "forzada",
        "unscheduled",
        "forced",
        "fault",
        "não programada",
        "não programado",
        "acidental",
        "emergencial",
    ),
}
# What other systems call each column: ANEEL's two layouts, then English, Spanish and Portuguese.
_FALLBACKS = {
    "event": (
        "NumOrdemInterrupcao, CodOcorrencia, CodInterrupcao, outage id, outage number, outage no, "
        "event number, event no, incident id, incident reference, incident number, fault id, "
        "interruption id, id evento, id interrupción, código de interrupción, ocorrência, "
        "id ocorrência, número da ocorrência, id"
    ),
    "date": "outage date, incident date, event date, data, data início, data de início",
    "start": (
        "DatInicioInterrupcao, start date time, start date and time, outage start, "
        "outage start time, interruption start, time off, fecha hora de inicio, data hora início, "
        "data e hora de início, início da interrupção"
    ),
    "end_date": "restoration date, fecha de restablecimiento, data fim, data de fim, data término",
    "end": (
        "DatFimInterrupcao, end date time, end date and time, outage end, outage end time, "
        "interruption end, restoration time, time on, fecha hora de fin, fim, término, hora fim, "
        "hora de fim, hora término, data hora fim, data e hora de fim, fim da interrupção, "
        "restabelecimento"
    ),
    "duration_h": "outage duration, interruption duration, duração",
    "customers": (
        "NumUnidadeConsumidora, QtdConsumidoresAfetados, affected customers, customers out, "
        "number of customers affected, number of customers interrupted, "
        "number of customers restored, customers restored, consumidores afectados, "
        "clientes interrumpidos, consumidores afetados, clientes afetados, consumidores atingidos, "
        "consumidores interrompidos, unidades consumidoras, UCs afetadas"
    ),
    "customer_minutes": (
        "customer minutes interrupted, customer minutes lost, customer minutes of interruption, "
        "total customer minutes, customer mins, CMI, CML, minutos cliente, cliente minutos"
    ),
    "customer_hours": (
        "customer hours interrupted, customer hours lost, CHI, horas cliente, cliente hora, "
        "consumidor hora"
    ),
    "kva": "kVA afetados, kVA interrompidos",
    "kw": "kW afetados, kW interrompidos",
    "cause": "DscFatoGeradorInterrupcao, DscFatoGeradorCausa, outage cause, reason, fato gerador",
    "planned": (
        "DscTipoInterrupcao, DscFatoGeradorTipo, outage type, interruption type, event type, type, "
        "tipo de interrupción, tipo de interrupção, tipo"
    ),
    "feeder": "DscAlimentadorSubestacao, CodAlimentador, feeder id, feeder name, circuit",
    "substation": (
        "DscSubestacaoDistribuicao, CodSubestacao, substation name, zone substation, subestación, "
        "subestação"
    ),
    "place": (
        "DscConjuntoUnidadeConsumidora, location, locality, suburb, town, city, municipality, LGA, "
        "county, district, area, region, ubicación, localidad, municipio, local, localidade, "
        "bairro, cidade, conjunto"
    ),
    "utility": "SigAgente, NomAgenteRegulado, NomAgente, distribuidora",
    "voltage": "NumNivelTensao, voltage level, nivel de tensión, nível de tensão",
    "origin": "DscFatoGeradorOrigem, origen, origem, outage origin, cause origin",
    "reinterruption": "re-interruption stage",
    "noticed": (
        "notified, notification time, time notified, call time, time reported, aviso, "
        "hora de aviso, fecha y hora de aviso, hora do aviso"
    ),
    "dispatched": (
        "crew dispatched, dispatch time, time dispatched, despacho, hora de despacho, "
        "fecha y hora de despacho, hora do despacho, data hora despacho"
    ),
    "located": (
        "fault located, fault found, time located, time found, falla localizada, "
        "hora de localización, fecha y hora de localización, hora da localização"
    ),
    "section": "trecho",
    "device": "equipamento, chave",
}
# Not the bare "localización" of a table of sections: in a log that is a place.
_STAGES = (
    (
        "notice_h",
        "Time to learn of the fault.",
        ("tiempo de conocimiento", "tempo de conhecimento"),
    ),
    (
        "prepare_h",
        "Time to ready the crew.",
        ("preparation time", "tiempo de preparación", "tempo de preparação"),
    ),
    (
        "locate_h",
        "Time to reach and find the fault.",
        ("locating time", "tiempo de localización", "tempo de localização"),
    ),
    ("fix_h", "Time of the repair work itself.", ("fixing time", "tempo de conserto")),
)
_LOG = Table(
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
            "customer_minutes",
            "number",
            "The log's own sum over its customers, in place of customers times duration.",
            is_recent=True,
        ),
        Column("customer_hours", "number", "The same in hours.", is_recent=True),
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
        Column("origin", "text", "Such as `external`; it is read as a cause is.", is_recent=True),
        Column("voltage", "text", "In kV or volts, or a level such as `LV`.", is_recent=True),
        Column(
            "reinterruption",
            "flag",
            "Its customers were out earlier in this event, so it adds only their time.",
            default=False,
            is_recent=True,
        ),
        *(
            Column(name, "number", meaning, "h", is_recent=True, aliases=headers)
            for name, meaning, headers in _STAGES
        ),
        Column("noticed", "time", "When the control room learnt of the fault.", is_recent=True),
        Column("dispatched", "time", "When the crew set out.", is_recent=True),
        Column("located", "time", "When the crew had found the fault.", is_recent=True),
        Column("feeder", "text", "The feeder.", aliases=OTHER_HEADERS["feeder"]),
        Column("substation", "text", "Keeps feeders and events of one code apart.", is_recent=True),
        Column("place", "text", "Keeps events that begin together apart.", is_recent=True),
        Column("utility", "text", "The company, in a log of several.", is_recent=True),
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
    aliases=("log", "events", "interrupciones", "eventos", "interrupções"),
)
LOG = replace(
    _LOG,
    columns=tuple(
        replace(column, fallbacks=tuple(filter(None, _FALLBACKS.get(column.name, "").split(", "))))
        for column in _LOG.columns
    ),
)

LOAD_RECORD = Table(
    "record",
    "What each load lived through: a row for each load, or for each load and year.",
    (
        Column(
            "load_id",
            "text",
            "The load's id in the network.",
            required=True,
            fallbacks=("load", "carga", "id"),
        ),
        Column(
            "interruptions",
            "number",
            "Sustained interruptions in the year: the mean of its customers.",
            aliases=("interrupciones", "interrupções", "FIC"),
        ),
        Column(
            "hours",
            "number",
            "Hours without supply in the year: the mean of its customers.",
            aliases=("horas", "DIC"),
        ),
        Column("year", "number", "The year, in a record of several.", aliases=("año",)),
        Column(
            "customers",
            "number",
            "Its customers in that year; else those in the network.",
            is_count=True,
            aliases=OTHER_HEADERS["customers"],
        ),
    ),
    aliases=("registro",),
)


def chosen_for(table: Table, settings: Settings) -> dict[str, str]:
    """The setting `columns`, without those that only the other of these two tables has."""
    other = LOG if table is LOAD_RECORD else LOAD_RECORD
    return {
        name: header
        for name, header in settings.columns.items()
        if table.meaning_of(name)[0] or not other.meaning_of(name)[0]
    }
