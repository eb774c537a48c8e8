# The spectrum of the formation's dual quaternion Laplacian, one eigenvalue per agent.
# An eigenvalue belongs to the whole formation, not to the agent at the same index.
# While the status in Stability is NO_DATA, every value is 0.

std_msgs/Header header  # stamp: when the measurements were gathered, as in the matching Stability
string[] agents         # sorted names
float64[] standard      # standard parts, ascending, in units of link weight
float64[] dual          # dual parts, in link weight times m; not a measure of translation error
