"""Many circuits, decoders and error rates, each taken through the same stages."""
