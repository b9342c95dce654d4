"""A DEM's errors as one type, `DemErrors`, and the sources that make one."""
