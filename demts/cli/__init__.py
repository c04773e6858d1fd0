"""The edge: arguments, stdin and stdout, progress and exit codes."""
