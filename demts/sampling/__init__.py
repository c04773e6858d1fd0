"""Rates from random shots: plain, guided, and by splitting."""
