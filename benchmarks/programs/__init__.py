"""Linear and quadratic programs from Netlib and from Maros and Meszaros, beside CVXPY."""
