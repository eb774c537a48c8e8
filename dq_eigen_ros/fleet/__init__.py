"""A fleet over time: from topics and messages to reports. Knows no ROS and no files.

`Monitor` is public. Start reading at `pipeline.py`, which owns all that is remembered.

The words that the package uses:

- Agent: one robot of the formation, by name.
- Route: how one topic is read: its type, its setting, and the agent that its name suggests.
- Delivery: the messages that have arrived since the last one, still as bytes.
- Transform: one pose of a child frame in a parent frame, as a message has it.
- Stream, sample: the transforms of one topic, parent and child over time; one of them, stored.
- Base frame, fixed frame: the frame that stands for an agent; one of no agent, such as `map`.
- Mount: the transforms from a sensor or a tag up to its base frame.
- Chain: transforms that are multiplied to get from one frame to another.
- Role: what a stream is used for: a measurement, a pose, an edge of the frame tree, or nothing.
- Reading: how an agent was read, and which streams went unused, for the user to check.
- Pose: where an agent is in a fixed frame.
- Measurement: where one agent sees another, from base frame to base frame.
- Edge: in `formation`, a row of the graph's arrays: a measurement, or what two poses imply.
- Link: a pair of agents with one edge or more.
- Component: a connected group of agents.
- Instant: the fleet's poses and edges, interpolated to one time.
- Examination: the graph with its fitted poses and its links' errors.
- Search: one check of the loops, at one time.
- Fault: a wrong link, or several candidates that the loops cannot tell apart.
- Pass: the slower work, about twice a second: the motion history, and the checks of the inputs.
- Signal, history: a quantity that `motion` watches; all of them over the last minutes.
- Tracker: what is remembered from one report to the next: of faults, and of motion.
- Mode: an eigenvalue of the declared controller on the present graph.
- Finding, hint: something that speaks against STABLE, with its code; a likely cause of one.
- Report, assessment: what users get; the report with the poses and spectra behind it.
- Conclusion: the result of one step. It works out its report and assessment when they are read.
"""

from .monitor import Monitor

__all__ = ["Monitor"]
