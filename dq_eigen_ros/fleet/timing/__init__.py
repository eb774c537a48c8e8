"""From samples at many times to the fleet at one: clocks, interpolation, velocities, faults."""
