"""The live page: an ordinary subscriber that serves what it hears to browsers."""
