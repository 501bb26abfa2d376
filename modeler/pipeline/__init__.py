"""From a model with its data to a result: compile, reduce, solve, undo the reductions, certify."""
