"""Turns spans, switches, regulators and transformers into sections and devices.

A fuse cutout with a solid blade (`LAM`, `DIR`) is a disconnector. A fuse's `rated_a` is its link
(`CAP_ELO`), and any other switch's is its `COR_NOM`.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridrel.messages.message import Message
from gridrel.tables.schema import LOW_VOLTAGE_KV
from gridrel_bdgd import codes
from gridrel_bdgd.points import step_transformers
from gridrel_bdgd.utility import ENDS, Utility

REMOTE_OPERATE_H = 0.1
# The kW that an ampere carries at 1 kV between phases, on one, two and three phases.
_KW_PER_AMPERE_KV = {1.0: 1 / np.sqrt(3), 2.0: 1.0, 3.0: np.sqrt(3)}


def decoded(
    layer: pd.DataFrame, column: str, meanings: Mapping[str, Any], notes: list[Message]
) -> pd.Series:
    """What each row's code means. An unknown code gives NaN, and is listed with what is assumed."""
    note_unknown(layer, column, meanings, notes)
    return layer[column].map(meanings)


def note_unknown(
    layer: pd.DataFrame, column: str, known: Collection[str], notes: list[Message]
) -> None:
    if len(unknown := layer[~layer[column].isin(list(known))]):
        count = int(unknown["customers"].sum()) if "customers" in unknown else len(unknown)
        found = sorted(repr(code) for code in unknown[column].unique())
        name = column.removesuffix("_P").lower()
        notes.append(Message(f"bdgd_unknown_{name}", count=count, codes=", ".join(found)))


def spans(utility: Utility, kv: pd.Series, notes: list[Message]) -> pd.DataFrame:
    """`kv` is the voltage of each span."""
    layer = utility.spans
    sections = _sections(layer, "line", "FAS_CON", notes)
    is_told = layer["TIP_INST"] != ""
    if count := int((~is_told).sum()):
        notes.append(Message("bdgd_spans_overhead", count=count))
    kind = decoded(layer[is_told], "TIP_INST", codes.SPAN_KIND, notes)
    length_km = layer["COMP"].where(layer["COMP"] >= 0) / 1000
    if count := int(length_km.isna().sum()):
        notes.append(Message("bdgd_spans_without_length", count=count))
    conductor = (
        utility.conductors.set_index("COD_ID").reindex(layer["TIP_CND"]).set_axis(layer.index)
    )
    conductor = conductor.where(conductor > 0)
    capacity_kw = conductor["CNOM"] * kv * sections["phases"].fillna(3).map(_KW_PER_AMPERE_KV)
    if count := int(capacity_kw.isna().sum()):
        notes.append(Message("bdgd_spans_without_rating", count=count))
    return sections.assign(
        kind=np.where(kind.reindex(layer.index).eq("cable"), "cable", "overhead"),
        length_km=length_km.fillna(0),
        r_ohm=conductor["R1"] * length_km,
        x_ohm=conductor["X1"] * length_km,
        kv=kv,
        capacity_kw=capacity_kw,
        standard_type=layer["TIP_CND"],
        comment=layer["ARE_LOC"].map(codes.AREA),
    )


def switches(layer: pd.DataFrame, notes: list[Message]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A section that never fails for each switch, and the device on it."""
    is_open = decoded(layer, "P_N_OPE", codes.IS_OPEN, notes).eq(True)
    is_active = layer["SIT_ATIV"] != codes.INACTIVE
    if count := int((~is_active).sum()):
        notes.append(Message("bdgd_inactive_switches", count=count))
    layer = layer[is_active | ~is_open]
    is_remote = layer["TLCD"].isin(["1", "True"])
    sections = _sections(layer, "switch", "FAS_CON", notes).assign(
        kind="switch", standard_type=layer["TIP_UNID"], comment=is_remote.map({True: "remote"})
    )
    layer = layer[is_active[layer.index]]
    kind = decoded(layer, "TIP_UNID", codes.DEVICE_KIND, notes)
    is_blade = kind.isna() | (kind.eq("fuse") & layer["CAP_ELO"].isin(codes.SOLID_LINKS))
    devices = _devices(sections["id"][layer.index]).assign(
        kind=np.where(is_blade, "disconnector", kind),
        normally_open=is_open[layer.index],
        operate_h=np.where(is_remote[layer.index], REMOTE_OPERATE_H, np.nan),
        # The current of a fuse's cutout says nothing of its link.
        rated_a=_links_a(layer).where(
            kind.eq("fuse") & ~is_blade, layer["COR_NOM"].map(codes.RATED_A)
        ),
    )
    if names := devices["id"][devices["operate_h"].notna()].tolist():
        notes.append(Message("bdgd_remote_control", names=names, minutes=60 * REMOTE_OPERATE_H))
    return sections, devices


def regulators(layer: pd.DataFrame, notes: list[Message]) -> pd.DataFrame:
    """One that is out of use is bypassed, so it is a connection that never fails."""
    kind = np.where(layer["SIT_ATIV"] == codes.INACTIVE, "switch", "regulator")
    return _sections(layer, "regulator", "FAS_CON", notes).assign(kind=kind)


def capacitors(layer: pd.DataFrame, notes: list[Message]) -> pd.DataFrame:
    """A bank in series is a connection that never fails."""
    sections = _sections(layer, "capacitor", "FAS_CON", notes).assign(kind="switch")
    if len(sections):
        notes.append(Message("bdgd_series_capacitors", names=sections["id"].tolist()))
    return sections


def transformers(
    utility: Utility, points: pd.Index, notes: list[Message]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sections from the side that is among the medium-voltage `points`, and their fuses."""
    layer, steps = utility.transformers.copy(), step_transformers(utility)
    layer.loc[steps.index, ENDS] = steps[ENDS]
    if names := steps["COD_ID"][~(steps["TEN_LIN_SE"] > 0)].tolist():
        notes.append(Message("bdgd_steps_without_voltage", names=names))
    serves = layer["COD_ID"].isin(utility.low_voltage["point"])
    layer = layer[serves | (layer["SIT_ATIV"] != codes.INACTIVE)]
    sections = _sections(layer, "transformer", "FAS_CON_P", notes)
    first, second = layer["PAC_1"].isin(points), layer["PAC_2"].isin(points)
    in_series = first & second & ~(layer["TEN_LIN_SE"].between(1e-9, LOW_VOLTAGE_KV))
    sections = sections.assign(
        kind="transformer",
        from_node=layer["PAC_1"].where(first | ~second, layer["PAC_2"]),
        # The low-voltage side gets a node of its own, as files fill that point in carelessly.
        to_node=layer["PAC_2"].where(in_series, sections["id"] + ".lv"),
        capacity_kw=layer["POT_NOM"].where(in_series & (layer["POT_NOM"] > 0)),
    )
    fused = sections["id"][~layer["CAP_ELO"].isin([*codes.SOLID_LINKS, *codes.UNSTATED_LINKS])]
    links_a = _links_a(layer)[fused.index]
    return sections, _devices(fused).assign(id="fuse." + fused, kind="fuse", rated_a=links_a)


def _links_a(layer: pd.DataFrame) -> pd.Series:
    amperes = {code: codes.link_amperes(code) for code in layer["CAP_ELO"].unique()}
    return layer["CAP_ELO"].map(amperes).astype(float)


def _sections(layer: pd.DataFrame, prefix: str, phases: str, notes: list[Message]) -> pd.DataFrame:
    ids = f"{prefix}." + layer["COD_ID"]
    if (repeats := ids.duplicated()).any():
        notes.append(Message("bdgd_repeated_ids", names=ids[repeats].tolist()))
        ids = ids.mask(repeats, ids + "#" + (ids.groupby(ids).cumcount() + 1).astype(str))
    counts = {code: len(set(code) & set("ABC")) for code in layer[phases].unique()}
    known = {code: count for code, count in counts.items() if count}
    return pd.DataFrame(
        {
            "id": ids,
            "from_node": layer["PAC_1"],
            "to_node": layer["PAC_2"],
            "feeder": layer["CTMT"],
            "phases": decoded(layer, phases, known, notes).astype(float),
        }
    )


def _devices(section_ids: pd.Series) -> pd.DataFrame:
    columns = {"id": section_ids, "section": section_ids}
    return pd.DataFrame(columns).assign(end="from", normally_open=False)
