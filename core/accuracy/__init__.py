"""How wrong a DEM is, measured against a second survey: alignment, error maps, volumes and check points."""
