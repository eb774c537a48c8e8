# The scalars of one report, flat, for plotting tools. They are the numeric columns of
# `dq-eigen bag --csv`; Stability.msg says what each means. With NO_DATA every figure is 0.

std_msgs/Header header           # stamp: as in the matching Stability
string status                    # NO_DATA, DISCONNECTED, UNSTABLE, DEGRADED or STABLE
uint8 status_code                # the same as in Stability: 0 to 4, in that order

uint32 agents                    # how many, the silent ones included
uint32 links
uint32 components
uint32 suspect_links
uint32 checked_links             # those that are verifiable

float64 algebraic_connectivity   # in link weight
float64 spectral_radius          # in link weight
float64 frustration              # in link weight
float64 convergence_rate         # in 1/s
float64 delay_margin             # in s; may be infinite
float64 max_control_period       # in s; may be infinite
float64 gain_margin              # no unit; may be infinite. These four are NaN with an unknown law
float64 worst_translation_error  # of any link, in m; 0 if none is verifiable
float64 worst_rotation_error     # the same, in rad
float64 worst_shape_error        # of any agent, in m; 0 without target_formation
float64 connectivity_rate        # as in Outlook.msg; may be NaN
float64 time_to_disconnect       # in s; infinite if never or unknown, also with NO_DATA
