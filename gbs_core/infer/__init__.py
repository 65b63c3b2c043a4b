"""From models and data to tests, fits, verdicts and a diagnosis."""
