"""Measured and simulated data: tables of counts, moments, and how shots were selected."""
