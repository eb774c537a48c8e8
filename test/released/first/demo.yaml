# The demo's controller, for the simulator and the monitor alike.
/**:
  ros__parameters:
    gain: 0.15
    control_period: 0.05
