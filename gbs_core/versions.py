"""The counters that say when stored results must be made again.

A new release of gbs remakes every store but keeps the sums. These counters do the same within a
release, and the first three also decide what one release may take over from another.
"""

FORMAT_VERSION = 1
"""Raise it if the layout of a store changes, and keep reading the old layout."""

SAMPLING_VERSIONS = {"ensemble": 2, "counts": 1, "patterns": 1, "direct": 1}
"""The version of the sampling, by kind of accumulator.

Raise one whenever a seed would give other sums than before.
"""

SHOTS_VERSION = 1
"""Raise it whenever a seed would give other shots than before, so that no run mixes the two."""

READER_VERSION = 2
"""Raise it if a file of shots may now read differently, so that its counts are taken again."""

MOMENTS_VERSION = 2
"""Raise it if the store of measured moments gains a variable."""

CORRELATIONS_VERSION = 2
"""Raise it if the same moments would now give other tests or another diagnosis."""

FIT_VERSION = 2
"""Raise it if the same data would now give other values, errors or scores."""

SUMMARY_VERSION = 2
"""Raise it if the same stores would now give another summary."""
