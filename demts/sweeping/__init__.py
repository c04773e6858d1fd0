"""Sweeps, which take many circuits, decoders and error rates through the same stages."""
