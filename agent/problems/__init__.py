"""The one place that decides who is told of a finding. It is given the time, and reads no clock."""
