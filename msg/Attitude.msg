# How the robots are turned, against their targets and against each other. See docs/targets.md.

std_msgs/Header header                 # stamp: as in the matching Stability

string[] agents                        # sorted names of those that have an attitude and a wanted one
float64[] attitude_errors              # for each of them, the angle between the two, in rad

# The strongest swing in heading, whether or not it is an alarm. 0 and empty if there is none.
float64 heading_oscillation_amplitude  # half of the swing, in rad
float64 heading_oscillation_period     # s
float64 heading_oscillation_growth     # 1/s; negative while it dies down
string[] heading_oscillating_agents    # sorted names of the two that turn against each other

string[] tipped_agents                 # sorted names of those that lie on their side or their back
