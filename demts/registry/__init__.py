"""The decoders by name: their table, parameters and settings. Imports nothing heavy."""
