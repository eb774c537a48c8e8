# What the robots were seen to do, whatever their controller. docs/oscillation.md has the method.

std_msgs/Header header          # stamp: as in the matching Stability

# The strongest oscillation, whether or not it is an alarm. 0 and empty if there is none.
float64 oscillation_amplitude   # half of the swing, in m
float64 oscillation_period      # s
float64 oscillation_growth      # 1/s; negative while it dies down
string[] oscillating_agents     # sorted names of the two that swing against each other

float64 separation              # least distance of any two since the last report, in m; infinite if unknown
string[] closest_pair           # sorted names of those two
float64 time_to_min_separation  # s, at the present velocities; infinite if never or unknown
