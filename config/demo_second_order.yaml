# Robots that command accelerations, for the simulator and the monitor alike.
/**:
  ros__parameters:
    control_order: 2
    gain: 0.2
    velocity_gain: 0.3
    damping: 0.3
    control_delay: 0.05
    control_period: 0.05
    sensing_radius: 8.0
    min_time_to_disconnect: 3.0
    target_topics: ["/{agent}/target"]
