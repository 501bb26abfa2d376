"""Smooth constraints that have no projection: the subproblems and the Newton steps of the method `alm`."""
