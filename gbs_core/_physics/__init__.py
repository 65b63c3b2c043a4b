"""States and detectors, as plain arrays and frozen dataclasses."""
