"""Hassan's local least squares: patches, moving windows and blunder detection."""
