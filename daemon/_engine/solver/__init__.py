"""The NGARCH fit."""
