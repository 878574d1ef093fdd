"""What FMEA makes of weather and crews."""

from gridrel.messages.message import Message
from gridrel.model.settings import Settings


def left_to_simulation(settings: Settings) -> list[Message]:
    """The assumptions that FMEA makes where the settings give weather or crews."""
    notes = [Message("fmea_mean_weather")] if settings.weather else []
    if settings.crews is not None:
        notes.append(Message("fmea_enough_crews", count=int(settings.crews)))
    return notes
