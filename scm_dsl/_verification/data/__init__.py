"""From a user's options and source to a `case.Case`, the frozen record that every check reads.

`preparation` asks for runs, as many as `planning` finds enough. `sources` reads them, and
`options` applies what the user says of them, and
`alignment` fits their rows to the model's clock. `event_logs`, `firings` and `precision` say what
the rows can show.
"""
