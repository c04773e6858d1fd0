"""Fault injection: collecting the supports inside trapping sets, and decoding them to find which fail."""
