# A leader and its followers, for the simulator and the monitor alike. Each robot listens to the two
# before it, and its velocity lags behind its command.
/**:
  ros__parameters:
    directed: true
    leaders: [robot1]
    gain: 0.4
    response_time: 0.2
    control_delay: 0.1
    control_period: 0.05
    sensing_radius: 8.0
    min_time_to_disconnect: 3.0
    target_topics: ["/{agent}/target"]
