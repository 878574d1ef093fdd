"""From a draft to a network: the one road that every input takes."""

from gridrel.model.cells import typed_column
from gridrel.model.columns import Column
from gridrel.model.defaults import fill_defaults
from gridrel.model.host import Draft
from gridrel.model.network import Network, admitted
from gridrel.model.overrides import apply_overrides
from gridrel.model.settings import Settings
from gridrel.model.validation import check_references, fold_other_forms, typed_tables

_PARALLEL = Column("parallel", "number", "Like circuits in one section.")
_RATE_COLUMNS = ("failure_rate", "failure_rate_per_km", "temporary_rate", "temporary_rate_per_km")


def build_network(draft: Draft, settings: Settings) -> Network:
    """Apply the settings, make a host model's guesses, and validate."""
    raw, findings = dict(draft.tables), draft.findings
    circuits = None
    if "parallel" in raw.get("sections", ()):
        circuits = typed_column(raw["sections"], _PARALLEL, "sections", findings).fillna(1)
        raw["sections"] = raw["sections"].drop(columns="parallel")

    tables = typed_tables(raw, findings)
    apply_overrides(tables, settings.elements, findings)
    fold_other_forms(tables, findings)
    check_references(tables, findings)
    if draft.host is not None and not findings.problems:
        from gridrel.model.protection import guess_protection  # it loads the compiler

        guess_protection(tables, settings, findings)
    fill_defaults(tables, settings, findings, guess=draft.host is not None)
    if circuits is not None:
        for column in _RATE_COLUMNS:
            tables["sections"][column] *= circuits.to_numpy()
    return admitted(tables, findings, settings, draft.host)
