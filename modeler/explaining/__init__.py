"""What `modeler explain` shows: the gradient as a formula, and the account of a model as text or LaTeX."""
