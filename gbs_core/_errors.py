"""The errors that reach users as one plain message."""


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the cause and the mend."""


class RunError(RuntimeError):
    """The input is sound, but the machine, the disk or the cluster let the run down."""


class SelfCheckWarning(UserWarning):
    """A result may be wrong beyond its error bars, or may say less than it seems to."""
