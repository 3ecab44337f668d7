"""What a reader tells its user as it goes. Most notes only name a default that was applied."""


class Caution(str):
    """A note that something was left out, or may be wrong."""


class Fault(Caution):
    """One about a single message. Only the first few are told."""
