"""Statistical tests of counted events and measured moments against a model."""
