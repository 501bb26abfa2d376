"""From constraints as written to sets with projections."""
