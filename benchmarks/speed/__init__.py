"""Time and memory, beside their baselines."""
