"""From the arguments to the result: check, choose, run."""
