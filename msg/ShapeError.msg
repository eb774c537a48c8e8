# How far an agent is from its slot in the target formation, after the best rigid fit.

string agent      # name
float64 distance  # m
