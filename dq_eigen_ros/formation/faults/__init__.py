"""Which measurement is wrong: the pose fit, the search, and what noise can explain."""
