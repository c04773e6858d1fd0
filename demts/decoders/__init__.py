"""Decoders, and the engines that run them on many cores."""
