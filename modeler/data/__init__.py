"""From files and Python objects to labelled float64 arrays."""
