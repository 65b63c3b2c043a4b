"""Statistical tests of counted events against sampled probabilities."""
