"""From readings to events. Plain code with the time passed in, shared by `run` and `replay`.

`now` is always a monotonic time in seconds, for durations. `wall` is only ever used to label events.
"""
