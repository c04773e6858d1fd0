"""Matrices and priors, from files as people save them."""
