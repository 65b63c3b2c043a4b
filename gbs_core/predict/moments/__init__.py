"""Means, pair covariances and third-order cumulants of the clicks in single outputs."""
