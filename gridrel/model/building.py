"""From a draft to a network: the one road that every input takes."""

from gridrel.errors import InputError
from gridrel.model.defaults import fill_defaults
from gridrel.model.host import Draft
from gridrel.model.network import Network, admitted, findings_so_far, host_of, readmitted, tables_of
from gridrel.model.overrides import apply_overrides
from gridrel.model.settings import Settings
from gridrel.model.validation import check_references, fold_other_forms, typed_tables, unfold_stages

_DATA_SETTINGS = (
    "defaults",
    "elements",
    "out_of_service_ties",
    "guess_rates",
    "guess_customers",
    "guess_feeder_breakers",
    "guess_transformer_fuses",
    "use_disabled_protection",
    "length_unit",
)


def build_network(draft: Draft, settings: Settings) -> Network:
    """Apply the settings, make a host model's guesses, and validate."""
    findings = draft.findings
    tables = typed_tables(draft.tables, findings)
    apply_overrides(tables, settings.elements, findings)
    fold_other_forms(tables, findings)
    check_references(tables, findings)
    if draft.host is not None and not findings.problems:
        from gridrel.model.protection import guess_protection  # it loads the compiler

        guess_protection(tables, settings, findings)
    fill_defaults(tables, settings, findings, guess=draft.host is not None)
    return admitted(tables, findings, settings, draft.host, draft.files)


def with_settings(network: Network, settings: Settings) -> Network:
    """A copy of a network under other settings."""
    old, host = network.settings, host_of(network)
    # Values that were filled in can no longer be told from the network's own.
    filled = host is not None or old.defaults or old.elements
    changed = [name for name in _DATA_SETTINGS if getattr(old, name) != getattr(settings, name)]
    if filled and changed and (changed != ["elements"] or old.elements):
        raise InputError(
            f"the setting {changed[0]} applies as a model is read: pass these settings with "
            "the original file or net, not with a Network"
        )
    findings = findings_so_far(network)
    tables = typed_tables(tables_of(network), findings)
    if changed:
        unfold_stages(tables)
        apply_overrides(tables, settings.elements, findings)
    fold_other_forms(tables, findings)
    check_references(tables, findings)
    if changed and not filled:
        fill_defaults(tables, settings, findings, guess=False)
    return readmitted(network, tables, findings, settings)
