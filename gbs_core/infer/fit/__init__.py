"""The fit of a model's parameters to data. docs/fit.md describes the method."""
