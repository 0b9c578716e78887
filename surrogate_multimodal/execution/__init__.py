"""Running the user's function: in this process, in workers, or as an external program."""
