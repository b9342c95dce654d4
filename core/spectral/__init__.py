"""Shiba's spectra and correlograms."""
