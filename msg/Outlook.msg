# Where the algebraic connectivity l2 is heading, and which way each agent should move to raise it.
# With NO_DATA every number is 0, but time_to_disconnect is infinite.

std_msgs/Header header  # stamp: as in the matching Stability
string[] agents         # sorted names

float64 algebraic_connectivity  # l2, in link weight
float64 connectivity_rate       # dl2/dt, in link weight / s; 0 without weight_sigma
bool rate_known                 # false while the history is too short; the rate is then NaN
uint32 multiplicity             # how many eigenvalues equal l2, within the noise
float64[] fiedler_vector        # for each agent; of length 1 in all

# For each agent: dl2 by its position, in its own base frame, in link weight / m. At a repeated l2,
# that of the cluster's mean. 0 without weight_sigma, and while the fleet is split.
geometry_msgs/Vector3[] connectivity_gradient

# When sensing_radius will split the fleet if all keep their velocity, in s from the stamp.
# Infinite if never or unknown, and 0 if it is split.
float64 time_to_disconnect
AgentGroup[] breaking_links     # pairs of names: the links that break last
string[] cut_off_agents         # those that are then cut off from the largest group
