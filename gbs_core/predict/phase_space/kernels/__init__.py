"""The compiled inner loops of phase-space sampling."""
