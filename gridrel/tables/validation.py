"""The rules that hold across a network's columns and tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gridrel.errors import Problem
from gridrel.messages.message import Message
from gridrel.tables.cells import Findings, typed_table
from gridrel.tables.profiles import typed_profiles
from gridrel.tables.schema import HOURS_PER_MONTH, PROFILES, TABLES

_MOST_PROFILES_SHOWN = 5

# Those whose name starts with an underscore remember where figures came from, for later edits.
Tables = dict[str, pd.DataFrame]

SWITCHING_STAGES = ["notice_h", "prepare_h", "locate_h"]
STAGES = [*SWITCHING_STAGES, "fix_h"]
_STAGE_TIMES = "_stage_times"  # by section
# Two forms of one figure may differ by the rounding of a spreadsheet's display.
_AGREEMENT = 0.01


def typed_tables(raw: Mapping[str, pd.DataFrame | None], findings: Findings) -> Tables:
    """Every table of the schema, typed, with absent ones empty."""
    tables = {}
    for name, table in TABLES.items():
        frame = raw.get(name)
        tables[name] = typed_table(pd.DataFrame() if frame is None else frame, table, findings)
    tables[PROFILES] = typed_profiles(raw.get(PROFILES), findings)
    return tables | {name: frame for name, frame in raw.items() if name.startswith("_")}


def fold_other_forms(tables: Tables, findings: Findings) -> None:
    """Turn stage times, monthly energy and empty kinds into what the analysis reads."""
    sections, loads = tables["sections"], tables["loads"]
    kinds = sections["kind"].to_numpy()
    sections["kind"] = np.where(pd.isna(kinds), np.array("line", dtype=object), kinds)

    def fold(table: str, column: str, derived: pd.Series, origin: str) -> None:
        frame = tables[table]
        if derived.isna().all():
            return
        differs = (frame[column] - derived).abs() > _AGREEMENT * derived
        findings.flag(table, frame, differs, column, f"{{}} disagrees with {origin}; keep one")
        frame[column] = frame[column].fillna(derived)

    if any(sections[stage].notna().any() for stage in SWITCHING_STAGES):
        staged_h = sections[SWITCHING_STAGES].sum(axis=1, min_count=1)
        fold("sections", "switching_h", staged_h, "notice_h + prepare_h + locate_h")
    unfounded = sections["fix_h"].notna() & sections["switching_h"].isna()
    findings.flag_lack(
        "sections", sections, unfounded, "fix_h", "it needs switching_h or its stages"
    )
    fold("sections", "repair_h", sections["switching_h"] + sections["fix_h"], "switching_h + fix_h")
    fold("loads", "average_kw", loads["monthly_kwh"] / HOURS_PER_MONTH, "monthly_kwh / 720")
    if (staged := np.any([sections[stage].notna() for stage in STAGES], axis=0)).any():
        kept = sections.loc[staged, ["id", "switching_h", "repair_h", *STAGES]]
        tables[_STAGE_TIMES] = kept.drop_duplicates("id").set_index("id")
    for column in STAGES:
        del sections[column]
    del loads["monthly_kwh"]


def unfold_stages(tables: Tables) -> None:
    """Put stages back in place of the times that still follow from them, so one can be edited."""
    if _STAGE_TIMES not in tables:
        return
    sections = tables["sections"]
    known = tables[_STAGE_TIMES].reindex(sections["id"]).set_axis(sections.index)
    as_folded = sections["switching_h"].eq(known["switching_h"])
    for time, stages in (("switching_h", SWITCHING_STAGES), ("repair_h", ["fix_h"])):
        rows = as_folded & sections[time].eq(known[time]) & known[stages].notna().any(axis=1)
        sections[time] = sections[time].mask(rows)
        for stage in stages:
            sections[stage] = known[stage].where(rows)


def located_sections(tables: Tables) -> np.ndarray:
    """By validated section: its `switching_h` includes a `locate_h`."""
    sections = tables["sections"]
    if _STAGE_TIMES not in tables:
        return np.zeros(len(sections), bool)
    known = tables[_STAGE_TIMES].reindex(sections.index)
    return np.asarray(known["locate_h"].gt(0) & sections["switching_h"].eq(known["switching_h"]))


def check_references(tables: Tables, findings: Findings) -> None:
    """Ids are unique, and every name points at something."""
    for name in TABLES:
        ids = tables[name]["id"]
        if len(set(ids.tolist())) < len(ids):
            findings.flag(
                name, tables[name], ids.duplicated() & ids.notna(), "id", "{} is repeated"
            )
    sections, devices, loads = tables["sections"], tables["devices"], tables["loads"]
    for name in ("sections", "loads", "sources"):
        if tables[name].empty:
            findings.problems.append(Problem(f"there is no {name[:-1]}; add at least one", name))

    def check(table: str, column: str, known: set[str | None], cause: str) -> None:
        names = tables[table][column]
        if not known.issuperset(names.tolist()):
            findings.flag(table, tables[table], names.notna() & ~names.isin(known), column, cause)

    if len(sections):
        nodes = _distinct(sections["from_node"], sections["to_node"], tables["nodes"]["id"])
        for name in ("loads", "sources", "generators"):
            check(name, "node", nodes, "unknown node {}: no section ends there")
        check("devices", "section", _distinct(sections["id"]), "unknown section {}")
    profiles, unknown = _distinct(tables[PROFILES].columns), "unknown profile {}"
    if len(shown := tables[PROFILES].columns[:_MOST_PROFILES_SHOWN]):
        unknown += f"; the table of profiles has {', '.join(map(repr, shown))}"
        unknown += " and more" * (len(shown) < tables[PROFILES].shape[1])
    check("loads", "profile", profiles, unknown)
    if tables["generators"]["grid_forming"].eq(True).any():  # only islands follow their profiles
        check("generators", "profile", profiles, unknown)
    phases = sections["phases"]
    unreal = phases.notna() & ~phases.isin((1, 2, 3))
    findings.flag("sections", sections, unreal, "phases", "{} is not 1, 2 or 3")
    circuits = sections["parallel"]
    findings.flag("sections", sections, circuits < 1, "parallel", "{} is below 1")
    to_itself = np.equal(*(sections[end].to_numpy() for end in ("from_node", "to_node")))
    to_itself[to_itself] = sections["to_node"][to_itself].notna()
    findings.flag("sections", sections, to_itself, "to_node", "both ends are on node {}")
    stray = (
        devices["fuse_saving"].eq(True) & devices["kind"].notna() & devices["kind"].ne("recloser")
    )
    findings.flag("devices", devices, stray, "fuse_saving", "only a recloser can save fuses")
    shapeless = loads["profile"].notna() & loads["average_kw"].isna() & loads["peak_kw"].isna()
    findings.flag_lack(
        "loads", loads, shapeless, "profile", "{} needs average_kw or peak_kw for scale"
    )


def _distinct(*names: pd.Series | pd.Index) -> set[str | None]:
    """With None, since an empty cell names nothing."""
    return {None}.union(*(some.tolist() for some in names))


def yearly_rate(sections: pd.DataFrame, column: str) -> pd.Series:
    """Faults a year of each whole section; `column` is failure_rate or temporary_rate."""
    whole, per_km, length_km = (
        sections[name].to_numpy(float, na_value=0.0)
        for name in (column, f"{column}_per_km", "length_km")
    )
    rate = (whole + per_km * length_km) * sections["parallel"].to_numpy(float, na_value=1.0)
    return pd.Series(rate, sections.index, copy=False)


def check_failure_data(tables: Tables, findings: Findings) -> None:
    """A section or source that can be out of service has what the method needs."""
    sections, sources = tables["sections"], tables["sources"]
    reported = {(str(p.row).split(" (")[0], p.column) for p in findings.problems}

    def require(column: str, rows: pd.Series, cause: str, table: str = "sections") -> None:
        frame = tables[table]
        rows = rows & frame[column].isna()
        if reported and rows.any():  # a bad cell was emptied, and has its message already
            rows &= np.array([(str(label), column) not in reported for label in frame.index])
        findings.flag_lack(table, frame, rows, column, cause)

    permanent, temporary = (
        (sections[rate] > 0) | ((sections[f"{rate}_per_km"] > 0) & (sections["length_km"] != 0))
        for rate in ("failure_rate", "temporary_rate")
    )
    per_km = (sections["failure_rate_per_km"] > 0) | (sections["temporary_rate_per_km"] > 0)
    require("length_km", per_km, "a rate per km needs a length")
    require("switching_h", permanent | temporary, "a section that can fail needs this time")
    require("repair_h", permanent, "a section that can fail needs this time")
    require("planned_h", sections["planned_rate"] > 0, "a planned outage needs its duration")
    can_fail = sources["failure_rate"] > 0
    for time in ("switching_h", "repair_h"):
        require(time, can_fail, "a source that can fail needs this time", "sources")


def empty_cell_assumptions(tables: Tables) -> list[Message]:
    """Empty weights count as zero, which the user must know."""
    loads = tables["loads"]
    found = []
    for column in ("customers", "average_kw", "installed_kva", "cost_per_kwh"):
        count = int(loads[column].isna().sum())
        # An index whose whole column is empty is shown as missing, which speaks for itself.
        if count and (count < len(loads) or column in ("customers", "average_kw")):
            found.append(Message("empty_weight", count=count, kind="load", column=column, value=0))
    return found
