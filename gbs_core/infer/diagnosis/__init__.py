"""Where a misfit lies, which faults would explain it, and how non-classical the light is."""
