"""One run: the steps from instance to record, the process that takes them, and its supervisor.

Nothing here knows of Ray.
"""
