"""Devices, light, hypotheses, detectors and binning: arrays and frozen dataclasses."""
