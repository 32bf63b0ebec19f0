"""The subcommands of ``noisyop``, one group a file."""
