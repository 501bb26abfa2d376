"""Second-order steps, which test an answer and speed the way to it."""
