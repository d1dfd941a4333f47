"""Blocked stages, their memory plan, and the threads or workers that run them. Private."""
