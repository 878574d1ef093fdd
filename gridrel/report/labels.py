"""The name, unit and meaning of each index and result column, in English and Spanish."""

import re
from typing import NamedTuple

LANGUAGES = ("en", "es")


class Label(NamedTuple):
    name: str
    unit: str  # empty for a pure number
    meaning: str

    @property
    def heading(self) -> str:
        """For an axis or a column, such as "SAIDI (h/year)"."""
        return f"{self.name} ({self.unit})" if self.unit else self.name


# Each entry is "name | unit | meaning", in the order of LANGUAGES.
_LABELS = {
    "saifi": (
        "SAIFI | 1/year | Interruptions per customer",
        "FEC | 1/año | Interrupciones por cliente (SAIFI)",
    ),
    "saidi": (
        "SAIDI | h/year | Hours without supply per customer",
        "DEC | h/año | Horas sin servicio por cliente (SAIDI)",
    ),
    "tiu": (
        "TIU | min/year | Minutes without supply per customer",
        "TIU | min/año | Minutos sin servicio por usuario",
    ),
    "caidi": (
        "CAIDI | h | Mean length of an interruption",
        "CAIDI | h | Duración media de una interrupción",
    ),
    "asai": (
        "ASAI | | Share of the time with supply",
        "ASAI | | Fracción del tiempo con servicio",
    ),
    "asui": (
        "ASUI | | Share of the time without supply",
        "ASUI | | Fracción del tiempo sin servicio",
    ),
    "maifi_e": (
        "MAIFI-E | 1/year | Momentary events per customer",
        "MAIFI-E | 1/año | Eventos momentáneos por cliente",
    ),
    "fmik": (
        "FMIK | 1/year | Interruptions per installed kVA (ASIFI)",
        "FMIK | 1/año | Frecuencia media de interrupción por kVA instalado",
    ),
    "ttik": (
        "TTIK | h/year | Hours without supply per installed kVA (ASIDI)",
        "TTIK | h/año | Tiempo total de interrupción por kVA instalado",
    ),
    "ens_kwh": ("ENS | kWh/year | Energy not supplied", "ENS | kWh/año | Energía no suministrada"),
    "aens_kwh": (
        "AENS | kWh/year | Energy not supplied per customer",
        "ENS media | kWh/año | Energía no suministrada por cliente",
    ),
    "customer_interruptions": (
        "Customer interruptions | 1/year | Interruptions of all customers",
        "Clientes interrumpidos | 1/año | Interrupciones de todos los clientes",
    ),
    "customer_hours": (
        "Customer hours | h/year | Hours without supply of all customers",
        "Horas-cliente | h/año | Horas sin servicio de todos los clientes",
    ),
    "interruption_cost": (
        "Interruption cost | money/year | Cost of the energy not supplied",
        "Costo de interrupción | moneda/año | Costo de la energía no suministrada",
    ),
    # Only simulations and outage logs give these.
    "caifi": (
        "CAIFI | 1/year | Interruptions per customer interrupted",
        "CAIFI | 1/año | Interrupciones por cliente afectado",
    ),
    "ctaidi": (
        "CTAIDI | h/year | Hours without supply per customer interrupted",
        "CTAIDI | h/año | Horas sin servicio por cliente afectado",
    ),
    "cemi": (
        "CEMI-{} | | Share of customers with {} or more interruptions in a year",
        "CEMI-{} | | Fracción de clientes con {} o más interrupciones en un año",
    ),
    "celid": (
        "CELID-{} | | Share of customers out for {} h or more in a year",
        "CELID-{} | | Fracción de clientes sin servicio {} h o más en un año",
    ),
    "lolp": (
        "LOLP | | Share of the time with some load lost",
        "LOLP | | Fracción del tiempo con pérdida de carga",
    ),
    "lole_h": (
        "LOLE | h/year | Hours with some load lost",
        "LOLE | h/año | Horas con pérdida de carga",
    ),
    "eens_kwh": (
        "EENS | kWh/year | Expected energy not supplied",
        "EENS | kWh/año | Energía no suministrada esperada",
    ),
    "eir": (
        "EIR | | Share of the energy that is supplied",
        "EIR | | Fracción de la energía que se suministra",
    ),
    "loss_frequency": ("Losses of load | 1/year |", "Pérdidas de carga | 1/año |"),
    "loss_duration_h": ("Length of a loss | h |", "Duración de una pérdida | h |"),
    "loss_energy_kwh": ("Energy of a loss | kWh |", "Energía de una pérdida | kWh |"),
    "loss_load_kw": ("Load of a loss | kW |", "Carga de una pérdida | kW |"),
    # Kinds of element.
    "section": ("Section | |", "Tramo | |"),
    "zone": ("Zone | |", "Zona | |"),
    "generator": ("Generator | |", "Generador | |"),
    "load": ("Load | |", "Carga | |"),
    "source": ("Source | |", "Fuente | |"),
    "breaker": ("Breaker | |", "Interruptor | |"),
    "recloser": ("Recloser | |", "Reconectador | |"),
    "sectionalizer": ("Sectionalizer | |", "Seccionalizador | |"),
    "fuse": ("Fuse | |", "Fusible | |"),
    "disconnector": ("Disconnector | |", "Seccionador | |"),
    "remote_switch": ("Remote switch | |", "Seccionador telecomandado | |"),
    "tie": ("Tie (open) | |", "Enlace (abierto) | |"),
    "planned_saifi": ("Planned SAIFI | 1/year |", "FEC programado | 1/año |"),
    "planned_saidi": ("Planned SAIDI | h/year |", "DEC programado | h/año |"),
    "crew_wait_h": (
        "Wait for a crew | h/year | Hours that all the faults wait for a crew",
        "Espera de cuadrilla | h/año | Horas que esperan una cuadrilla todas las fallas",
    ),
    "mean_wait_h": ("Wait of a fault | h |", "Espera de una falla | h |"),
    "spells": ("Spells | 1/year |", "Episodios | 1/año |"),
    "faults": ("Faults | 1/year |", "Fallas | 1/año |"),
    "restore_50_h": ("50% back | h |", "50 % repuesto | h |"),
    "restore_90_h": ("90% back | h |", "90 % repuesto | h |"),
    "restore_all_h": ("All back | h |", "Todo repuesto | h |"),
    "saidi_p95": ("SAIDI, p95 year | h/year |", "DEC, año p95 | h/año |"),
    "saidi_saved_margin": ("Its 95% margin | h/year |", "Su margen del 95 % | h/año |"),
    "hours_limit_chance": ("Too many hours | |", "Demasiadas horas | |"),
    "interruptions_limit_chance": ("Too many interruptions | |", "Demasiadas interrupciones | |"),
    "longest_limit_chance": ("One too long | |", "Una demasiado larga | |"),
    "any_limit_chance": ("Any limit | |", "Algún límite | |"),
    # Columns of the tables of loads, sections and feeders.
    "failure_rate": ("Interruptions | 1/year |", "Interrupciones | 1/año |"),
    "fault_rate": ("Permanent faults | 1/year |", "Fallas permanentes | 1/año |"),
    "failure_rate_per_km": (
        "Permanent faults | 1/(km·year) |",
        "Fallas permanentes | 1/(km·año) |",
    ),
    "temporary_rate_per_km": (
        "Temporary faults | 1/(km·year) |",
        "Fallas temporales | 1/(km·año) |",
    ),
    "planned_rate": ("Planned outages | 1/year |", "Cortes programados | 1/año |"),
    "planned_h": ("Planned outage | h |", "Corte programado | h |"),
    "switching_h": ("Switching | h |", "Maniobra | h |"),
    "repair_h": ("Repair | h |", "Reparación | h |"),
    "transfer_h": ("Transfer | h |", "Transferencia | h |"),
    "return_h": ("Return | h |", "Retorno | h |"),
    "temporary_rate": ("Temporary faults | 1/year |", "Fallas temporales | 1/año |"),
    "unavailability_h": ("Time without supply | h/year |", "Tiempo sin servicio | h/año |"),
    "outage_h": ("Mean interruption | h |", "Interrupción media | h |"),
    "momentary_rate": ("Momentary events | 1/year |", "Eventos momentáneos | 1/año |"),
    "failure_rate_margin": (
        "95% margin of interruptions | 1/year |",
        "Margen del 95 % de las interrupciones | 1/año |",
    ),
    "unavailability_margin_h": (
        "95% margin of time without supply | h/year |",
        "Margen del 95 % del tiempo sin servicio | h/año |",
    ),
    "saifi_share": ("Share of SAIFI | |", "Aporte al FEC | |"),
    "saidi_share": ("Share of SAIDI | |", "Aporte al DEC | |"),
    "ens_share": ("Share of ENS | |", "Aporte a la ENS | |"),
    "interruptions": ("Sustained events | 1/year |", "Eventos sostenidos | 1/año |"),
    "limits_broken": ("Limits broken | |", "Límites incumplidos | |"),
    "customers": ("Customers | |", "Clientes | |"),
    "installed_kva": ("Installed | kVA |", "Instalado | kVA |"),
    "average_kw": ("Mean demand | kW |", "Demanda media | kW |"),
    "length_km": ("Length | km |", "Longitud | km |"),
    "ens_saved_kwh": ("ENS saved | kWh/year |", "ENS evitada | kWh/año |"),
    "saidi_saved": ("SAIDI saved | h/year |", "DEC evitado | h/año |"),
    "interruptions_error": (
        "Error in interruptions | 1/year |",
        "Error en interrupciones | 1/año |",
    ),
    "hours_error": ("Error in hours | h/year |", "Error en horas | h/año |"),
    "interruptions_rank_correlation": (
        "Rank correlation | interruptions |",
        "Correlación de rangos | interrupciones |",
    ),
    "hours_rank_correlation": ("Rank correlation | hours |", "Correlación de rangos | horas |"),
    "recorded_interruptions": ("Recorded | 1/year |", "Registrado | 1/año |"),
    "predicted_interruptions": ("Predicted | 1/year |", "Previsto | 1/año |"),
    "recorded_hours": ("Recorded | h/year |", "Registrado | h/año |"),
    "predicted_hours": ("Predicted | h/year |", "Previsto | h/año |"),
    "cost": ("Cost | money |", "Costo | moneda |"),
    "total_cost": ("Total present cost | money |", "Costo total actualizado | moneda |"),
    "investment": ("Investment | money |", "Inversión | moneda |"),
    "yearly_saving": ("Saving | money/year |", "Ahorro | moneda/año |"),
    "marginal_npv": ("Rise in NPV | money |", "Aumento del VAN | moneda |"),
    "npv": ("NPV | money | Net present value", "VAN | moneda | Valor actual neto"),
    "irr": ("IRR | | Internal rate of return", "TIR | | Tasa interna de retorno"),
    "payback_years": ("Discounted payback | years |", "Recuperación descontada | años |"),
}
_WITH_THRESHOLD = re.compile(r"(cemi|celid)_([^h]+)h?")


def label_of(key: str, lang: str = "en") -> Label:
    """A key that has no label is its own name. A section's `failure_rate` is "fault_rate" here."""
    family, threshold = found.groups() if (found := _WITH_THRESHOLD.fullmatch(key)) else (key, "")
    if family not in _LABELS:
        return Label(key, "", "")
    entry = _LABELS[family][LANGUAGES.index(lang)].replace("{}", threshold)
    return Label(*(part.strip() for part in entry.split("|")))
