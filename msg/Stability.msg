# The state of a formation under undirected consensus, dx/dt = -gain L x, on the present graph.
# l1 <= l2 <= ... <= ln are the standard parts of L's eigenvalues, in units of link weight.
# With NO_DATA every number is 0.

uint8 NO_DATA=0       # nothing fresh, fewer than two agents, or no result from the analysis
uint8 DISCONNECTED=1  # more than one component
uint8 UNSTABLE=2      # gain_margin is 1 or less, or the fleet is seen to oscillate or fly apart
uint8 DEGRADED=3      # something else is wrong, or the picture is incomplete: see Findings.msg
uint8 STABLE=4        # none of the above

std_msgs/Header header          # stamp: when the measurements were gathered, on the node's clock
uint8 status                    # the first of the constants that applies
string[] reasons                # sentences on why it is not STABLE, for people; do not parse them
string[] agents                 # sorted names, the silent agents included
AgentGroup[] components         # connected groups, largest first

float64 algebraic_connectivity  # l2, in link weight; exactly 0 when disconnected
float64 spectral_radius         # ln, in link weight
float64 frustration             # the worst component's l1, in link weight; 0 if rotations agree
float64 convergence_rate        # gain l2, in 1/s
float64 delay_margin            # longest stable delay, in s; infinite with no links
float64 max_control_period      # longest stable sampling period, in s; infinite with no links
float64 gain_margin             # largest stable gain / gain, no unit; may be infinite
# With control_law unknown, the four figures above are NaN.

Link[] links                    # one per measured pair, sorted; errors in m and rad
string[] critical_agents        # names of the agents whose loss splits the formation
AgentGroup[] critical_links     # pairs of names: the links whose loss splits the formation
string[] weakest_cut            # names on the smaller side of the weakest split; empty if not unique
ShapeError[] shape_errors       # in m, for the largest component; empty without target_formation
