"""The trapping-set search: cycles, their expansion, and topologies."""
