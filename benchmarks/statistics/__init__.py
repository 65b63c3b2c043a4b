"""Whether errors, p-values and diagnoses mean what they say."""
