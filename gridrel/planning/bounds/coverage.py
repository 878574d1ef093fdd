"""The columns and settings under which the bounding models give valid bounds.

One is listed here once it is known that both models follow it, that it can only refuse transfers,
or that it does not bear on an FMEA. A network that uses any other still gets its plans, but no
bound from those models.
"""

from dataclasses import fields

from gridrel.model.network import Network, tables_of
from gridrel.model.settings import Settings

_OUTAGES = """failure_rate failure_rate_per_km temporary_rate temporary_rate_per_km planned_rate
    planned_h switching_h repair_h transfer_h return_h notice_h prepare_h locate_h fix_h"""
HANDLED_COLUMNS = {
    "sections": f"""from_node to_node kind length_km parallel {_OUTAGES} r_ohm x_ohm kv
        shift_degree capacity_kw phases feeder standard_type comment patrol_km_per_h indicator""",
    "devices": """kind section end normally_open operate_h reset_h fuse_saving success ganged
        rated_a""",
    "loads": """node customers average_kw monthly_kwh peak_kw installed_kva sector profile
        cost_per_kwh power_factor growth priority""",
    "sources": "node kv capacity_kw failure_rate switching_h repair_h angle_degree",
    # All but the first two matter only with grid_forming, which `invest` alone handles.
    "generators": "node output_kw energy_kwh start_h success profile",
    "nodes": "x y kv",
}
HANDLED_SETTINGS = """momentary_minutes repair_waits_for_transfer damage weather crews currency
    count_generation shift_load max_loading_percent min_voltage_pu max_voltage_pu limits
    out_of_service_ties guess_rates guess_customers guess_feeder_breakers guess_transformer_fuses
    guess_line_switches open_loops use_disabled_protection length_unit decimal date_order encoding
    p_mw_is_peak use_power_factor sheet columns feeders defaults elements rules restore_first
    demand load_levels load_growth years_ahead guess_drawn_ties load_limit_months
    coordination"""


def unhandled_features(network: Network) -> list[str]:
    """The columns and settings that the network uses, and that are not listed above."""
    tables, plain = tables_of(network), Settings()
    found = [
        name
        for table, handled in HANDLED_COLUMNS.items()
        for name in tables[table].columns.difference(handled.split())
        if tables[table][name].dropna().ne(False).any()
    ]
    others = (each.name for each in fields(plain) if each.name not in HANDLED_SETTINGS.split())
    return found + [n for n in others if getattr(network.settings, n) != getattr(plain, n)]
