"""From a syntax tree and data to typed array expressions."""
