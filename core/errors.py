"""The one error that users are meant to read."""


class TerrainError(ValueError):
    """The data or settings cannot give a sound result. The message names the cause and the cure."""
