"""Names the enabled elements that gridrel has no model of."""

from gridrel_opendss.engine import Engine
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Objects

# These supply power, draw it or join buses.
_CARRYING_POWER = ("isource", "vccs", "vsconverter", "gicline", "gictransformer", "gicsource")
# These belong to another kind of study, or dispatch generation.
_WITHOUT_EFFECT = (
    *("fault", "invcontrol", "expcontrol"),
    *("storagecontroller", "gendispatcher", "espvlcontrol"),
)
IDLE_CLASSES = ("isource", *_WITHOUT_EFFECT)


def note_unmodelled(engine: Engine, notes: Notes) -> None:
    """Warn of those that could change the result, and list the rest."""

    def enabled(class_names: tuple[str, ...]) -> list[str]:
        """Whether each is enabled."""
        classes = (Objects(engine, name) for name in class_names)
        return [id_ for found in classes for id_ in found.ids[found.enabled]]

    notes.ignore(enabled(_CARRYING_POWER))
    notes.assume("dss_without_effect", enabled(_WITHOUT_EFFECT))
