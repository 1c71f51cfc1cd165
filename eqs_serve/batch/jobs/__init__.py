"""Jobs that outlive the command: ``eqs submit`` leaves them to run, and ``eqs collect`` returns."""
