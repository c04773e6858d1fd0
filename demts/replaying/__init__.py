"""Decoding failures again: a stream's cases, recorded shots, and one decode iteration by iteration."""
