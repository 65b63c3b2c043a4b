"""Positive-P simulation of counting statistics."""
