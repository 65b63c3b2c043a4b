"""Exact probabilities of click patterns, and the matrix functionals behind them."""
