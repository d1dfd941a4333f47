"""The command line. A command parses, calls one workflow and prints. Private."""
