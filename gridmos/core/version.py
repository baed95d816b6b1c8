"""The version of the package. Each file format has its own, beside the code that writes it."""

__version__ = "0.3.0"
