"""The Python interface. Labels are stripped at the door and restored on the way out."""
