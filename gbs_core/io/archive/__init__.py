"""Describing, packing, taking in and clearing away stored results."""
