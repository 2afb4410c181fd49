"""The release number, which the build and every result file read."""

__version__ = "0.1.0"
