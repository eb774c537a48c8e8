# The demo's controller, for the simulator and the monitor alike.
/**:
  ros__parameters:
    gain: 0.2
    control_period: 0.05
    sensing_radius: 8.0
    min_time_to_disconnect: 3.0
    weight_sigma: 8.0
    target_topics: ["/{agent}/target"]
