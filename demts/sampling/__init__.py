"""Failure rates from random shots: by plain Monte Carlo, by importance sampling, and by splitting."""
