"""What a network's tables may hold: their schema, their validation, profiles and weather."""
