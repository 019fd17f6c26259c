"""The package's version, and the version of the stores that it writes."""

__version__ = "0.3.0"
FORMAT_VERSION = 3
