"""Models with nonconvex constraints, beside SLSQP, trust-constr and IPOPT."""
