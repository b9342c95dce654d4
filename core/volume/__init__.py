"""Volumes in zones. `sums.py` adds up every volume of every tool, and `volumes.py` measures them from one DEM."""
