"""The decoders' names, declarations and settings. This package imports nothing that is slow to load."""
