"""The optimality conditions at a point, and the sensitivity of a linear program, as reports."""
