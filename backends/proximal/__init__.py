"""A penalty with a prox in the place of a set: its steps, working sets and duality gap."""
