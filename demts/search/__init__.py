"""The search for trapping sets: it lists seed cycles, expands them, and labels the sets' topologies."""
