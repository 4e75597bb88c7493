"""What a model says about time.

`grid` checks the `time` line and the times in tables. `events` checks when each event fires, and
`actions` what it does. `doubts` and `instants` warn of events and tests that may not act as meant,
and `periods` finds the `every` that such a test stands for.
"""
