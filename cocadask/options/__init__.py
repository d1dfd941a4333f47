"""Every option, declared once for flags, config keys and Python arguments. Private."""
