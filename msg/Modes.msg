# The modes of the declared controller on the present graph. The status, convergence_rate and the
# margins in Stability follow from them. With NO_DATA there are none.

std_msgs/Header header  # stamp: as in the matching Stability
string model            # the controller that was judged, in words; do not parse it
float64[] real          # ascending; in link weight, times m^2 under squared_distance
float64[] imaginary     # the same unit; 0 unless links are directed
