"""The study file: its keys, and what they mean once the files that they name are read."""
