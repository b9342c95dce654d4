"""Shiba's spectra, correlograms and terrain classification."""
