"""Terrain classes: tiles and zones, what describes them, and their clustering."""
