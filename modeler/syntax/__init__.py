"""From model text to a syntax tree."""
