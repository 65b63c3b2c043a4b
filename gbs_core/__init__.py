"""Predict what a Gaussian boson sampler should show, and test its data."""
